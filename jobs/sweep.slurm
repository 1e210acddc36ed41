#!/bin/bash
# One run for each value of a key, as a job array with one index for each value:
#     sbatch --array=0-2 jobs/sweep.slurm INPUT.toml DIR system.contact 0.1 0.2 0.5
# The runs go to DIR/0, DIR/1, … Submitting it again resumes those that ran out of time.
#SBATCH --job-name=pmcl-sweep
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
set -euo pipefail
input=${1:?give an input file}
folder=${2:?give an output folder}/${SLURM_ARRAY_TASK_ID:?submit this with --array}
key=${3:?give the key to vary}
values=("${@:4}")
value=${values[SLURM_ARRAY_TASK_ID]:?there are more indices than values}

# Load your site's modules and activate pmcl's environment here, or before you submit.

# srun uses SLURM_MPI_TYPE or the site's default. With neither, try PMIx: see docs/cluster.md.
if [[ -z ${SLURM_MPI_TYPE-} && $(scontrol show config) =~ MpiDefault\ *=\ (none|.null) ]] &&
    [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then export SLURM_MPI_TYPE=pmix; fi

if [[ -e $folder/results.h5 ]]; then
    echo "Resuming the run in $folder, with the input stored there."
    srun --kill-on-bad-exit=1 pmcl resume "$folder"
else
    mkdir -p "$(dirname "$folder")"
    srun --kill-on-bad-exit=1 pmcl run "$input" -o "$folder" --set "$key=$value"
fi
