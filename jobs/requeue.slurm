#!/bin/bash
# A run longer than the queue allows:  sbatch jobs/requeue.slurm INPUT.toml DIR [options]
# Ten minutes before each limit it writes a checkpoint and requeues itself, until it is done.
# After pre-emption or a dead node Slurm requeues it, and it goes on from the last checkpoint.
# The options go to the first `pmcl run`; the folder remembers them. `scancel` ends it for good.
#SBATCH --job-name=pmcl
#SBATCH --ntasks=2
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
input=${1:?give an input file}
folder=${2:?give an output folder}
most_restarts=100

# Load your site's modules and activate pmcl's environment here, or before you submit.

# srun uses SLURM_MPI_TYPE or the site's default. With neither, try PMIx: see docs/cluster.md.
if [[ -z ${SLURM_MPI_TYPE-} && $(scontrol show config) =~ MpiDefault\ *=\ (none|.null) ]] &&
    [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then export SLURM_MPI_TYPE=pmix; fi

if [[ -e $folder/results.h5 ]]; then
    echo "Resuming the run in $folder, with the input stored there."
    command=(resume "$folder")
else
    command=(run "$input" -o "$folder" "${@:3}")
fi

# Slurm signals the ranks itself. This shell only has to outlive their checkpoint.
trap : USR1 TERM
exit_code=0
srun --kill-on-bad-exit=1 pmcl "${command[@]}" || exit_code=$?

# A cancelled job also exits 75, but is no longer RUNNING.
state=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T)
if [[ $exit_code == 75 && $state == RUNNING ]] && ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    echo "Stopped with a checkpoint. Requeueing."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $exit_code
