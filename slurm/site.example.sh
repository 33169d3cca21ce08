# Your cluster's settings. Copy this file to slurm/site.sh, which git ignores, and edit it.
# Source it in each shell from which you run commands. Every job sources it too.

# sbatch reads SBATCH_PARTITION as --partition, and so on. Any of its input variables works here.
export SBATCH_PARTITION=cpu
export SBATCH_ACCOUNT=my-project
export GPU_PARTITION=gpu  # The partition for jobs that need a GPU, if it is a different one.

module load python
source "$HOME/codebreeder/.venv/bin/activate"

# These folders must be on a file system that all nodes share. `fetch=true` downloads into them.
export BREEDER_MODELS=$SCRATCH/models
export BREEDER_BENCHMARKS=$SCRATCH/benchmarks
export HF_HOME=$SCRATCH/huggingface

if [[ -n ${SLURM_JOB_ID:-} ]]; then  # Inside a job, assume that there is no network.
  export HF_HUB_OFFLINE=1 WANDB_MODE=offline
fi
