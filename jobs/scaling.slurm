#!/bin/bash
# A scaling study inside one allocation, on 1, 2, 4, … ranks up to all of its tasks:
#     sbatch --nodes=4 --ntasks-per-node=64 jobs/scaling.slurm strong|weak DIR [options]
# Submit it from pmcl's checkout. The options go to tools/scaling: see docs/scaling.md.
#SBATCH --job-name=pmcl-scaling
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
set -euo pipefail
kind=${1:?give strong or weak}
folder=${2:?give an output folder}

# Load your site's modules and activate pmcl's environment here, or before you submit.

# srun uses SLURM_MPI_TYPE or the site's default. With neither, try PMIx: see docs/cluster.md.
if [[ -z ${SLURM_MPI_TYPE-} && $(scontrol show config) =~ MpiDefault\ *=\ (none|.null) ]] &&
    [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then export SLURM_MPI_TYPE=pmix; fi

counts=()
for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done

# A range of nodes lets a small step use fewer than the allocation has.
python tools/scaling "$kind" "${@:3}" --ranks "${counts[@]}" "$SLURM_NTASKS" -o "$folder" \
    --launcher "srun --kill-on-bad-exit=1 --nodes=1-$SLURM_JOB_NUM_NODES --ntasks={ranks}"
