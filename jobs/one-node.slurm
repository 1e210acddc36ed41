#!/bin/bash
# One node:  sbatch jobs/one-node.slurm INPUT.toml DIR [options of `pmcl run`]
# If the time runs out, it exits 75 with a checkpoint, and `pmcl resume DIR` goes on.
#SBATCH --job-name=pmcl
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=04:00:00
set -euo pipefail
input=${1:?give an input file}
folder=${2:?give an output folder}

# Load your site's modules and activate pmcl's environment here, or before you submit.

# After SIGTERM, Open MPI 4 would leave the ranks two seconds for their checkpoint. This gives 20.
export OMPI_MCA_odls_base_sigkill_timeout=10

time_left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L)
limit=()
if [[ $time_left == *:* ]]; then limit=(--wall-time "$time_left"); fi

mpirun -n "$SLURM_NTASKS" pmcl run "$input" -o "$folder" "${limit[@]}" "${@:3}"
