#!/bin/bash
# Synthesize a data set in shards. Submit one job array for each wave, that is, for each round of
# parallel work, such as a generation. Each array task takes its own colonies, trees or examples.
# A last job without --array does the remaining work and merges the shards.
#
#   source slurm/site.sh
#   overrides=(synth=genetic scale=gpu out=runs/data)
#   after=singleton
#   for wave in 1 2 3 4; do  # At this scale, there are 4 generations of 10 colonies.
#     after=afterok:$(sbatch --parsable -p "$GPU_PARTITION" --gres=gpu:1 --dependency=$after \
#       --array=0-9 slurm/synthesize.sbatch "${overrides[@]}" shard.wave=$wave)
#   done
#   sbatch -p "$GPU_PARTITION" --gres=gpu:1 --dependency=$after \
#     slurm/synthesize.sbatch "${overrides[@]}"
#
# Five minutes before the time limit, the job gets SIGUSR1, saves its work and requeues itself.
#SBATCH --job-name=synthesize
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -eo pipefail
if [[ -f slurm/site.sh ]]; then source slurm/site.sh; fi

if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
  set -- "$@" "shard.number=$SLURM_ARRAY_TASK_ID" "shard.of=$SLURM_ARRAY_TASK_COUNT"
fi
exec python -m codebreeder synth.run "$@"
