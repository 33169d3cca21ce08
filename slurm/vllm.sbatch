#!/bin/bash
# Start a vLLM server for teacher=api. The job's log begins with the URL for teacher.base_url.
#
#   source slurm/site.sh
#   sbatch -p "$GPU_PARTITION" --gres=gpu:8 slurm/vllm.sbatch MODEL [more of `vllm serve`'s options]
#
# By default the server listens on loopback only. To reach it from other nodes, export
# SERVER_HOST=0.0.0.0 and a VLLM_API_KEY before you submit it, and run the clients with
# teacher.api_key_env=VLLM_API_KEY. SERVER_PORT sets the port, which otherwise follows the job id.
#SBATCH --job-name=vllm
#SBATCH --cpus-per-task=16
#SBATCH --mem=128G
#SBATCH --time=24:00:00
set -eo pipefail
if [[ -f slurm/site.sh ]]; then source slurm/site.sh; fi

model=$1 host=${SERVER_HOST:-127.0.0.1} port=${SERVER_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
if [[ $host != 127.0.0.1 ]]; then : "${VLLM_API_KEY:?Other users could reach this server}"; fi
if [[ -n ${BREEDER_MODELS:-} && -d $BREEDER_MODELS/$1 ]]; then model=$BREEDER_MODELS/$1; fi
# FlashInfer's sampler is compiled with nvcc when the server starts, and most nodes have no nvcc.
export VLLM_USE_FLASHINFER_SAMPLER=${VLLM_USE_FLASHINFER_SAMPLER:-0}
echo "http://${host/0.0.0.0/$(hostname)}:$port/v1"
exec vllm serve "$model" --served-model-name "$1" --host "$host" --port "$port" \
  --tensor-parallel-size "${SLURM_GPUS_ON_NODE:-1}" --enable-prefix-caching \
  --enable-prompt-tokens-details "${@:2}"
