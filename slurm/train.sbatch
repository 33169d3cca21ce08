#!/bin/bash
# Fine-tune a student on several nodes with ZeRO-3. The command runs once, and uses srun itself to
# start its processes on every node.
#
#   source slurm/site.sh
#   sbatch --nodes=2 -p "$GPU_PARTITION" --gres=gpu:8 slurm/train.sbatch data=FILE student.model=M out=DIR
#
# Five minutes before the time limit, the job gets SIGUSR1, saves its work and requeues itself.
#SBATCH --job-name=train
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem=256G
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -eo pipefail
if [[ -f slurm/site.sh ]]; then source slurm/site.sh; fi

exec python -m codebreeder train.run train.parallel=zero3 "train.nodes=$SLURM_JOB_NUM_NODES" "$@"
