#!/bin/bash
# Run several experiments as a job array, one in each task. The first argument lists them, and the
# rest are overrides for all. They share a store, so a step that they have in common runs once.
#
#   source slurm/site.sh
#   sbatch --array=0-2 -p "$GPU_PARTITION" --gres=gpu:1 slurm/sweep.sbatch \
#       genetic_instruct,ablation_mutation_only,ablation_crossover_only scale=gpu
#
# Five minutes before the time limit, the job gets SIGUSR1, saves its work and requeues itself.
#SBATCH --job-name=sweep
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -eo pipefail
if [[ -f slurm/site.sh ]]; then source slurm/site.sh; fi

IFS=, read -ra experiments <<<"$1"
name=${experiments[${SLURM_ARRAY_TASK_ID:?Submit this with --array}]:?No experiment for this task}
exec python -m codebreeder experiments.run "+exp=$name" "${@:2}"
