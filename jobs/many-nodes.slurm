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

# srun uses SLURM_MPI_TYPE or the site's default. With neither, try PMIx: see docs/cluster.md.
if [[ -z ${SLURM_MPI_TYPE-} && $(scontrol show config) =~ MpiDefault\ *=\ (none|.null) ]] &&
    [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then export SLURM_MPI_TYPE=pmix; fi

# The doctor puts the libraries in the log, and stops here if they do not match.
srun --kill-on-bad-exit=1 pmcl doctor
srun --kill-on-bad-exit=1 pmcl run "$input" -o "$folder" "${@:3}"
