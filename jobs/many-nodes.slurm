#!/bin/bash
# Many nodes:  sbatch --nodes=16 --ntasks-per-node=64 jobs/many-nodes.slurm INPUT.toml DIR [options]
# `pmcl plan INPUT.toml --ranks 1024` says beforehand how much memory each rank needs.
# Ten minutes before the limit it writes a checkpoint and exits 75; `pmcl resume DIR` goes on.
#SBATCH --job-name=pmcl
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@600
set -euo pipefail
input=${1:?give an input file}
folder=${2:?give an output folder}

# Load your site's modules and activate pmcl's environment here, or before you submit.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmix} # Open MPI. For MPICH and Intel MPI: pmi2.

srun pmcl doctor # Puts the libraries in the log, and stops here if they do not match.
srun pmcl run "$input" -o "$folder" "${@:3}"
