# A local Ollama server, with a model that you have pulled.

defaults:
  - api
  - _self_

provider: ollama
base_url: http://localhost:11434/v1
api_key_env: OLLAMA_API_KEY
# It answers few requests at once, and the others would time out in its queue.
concurrency: 4
# It runs on your own machine.
usd_per_million_input: 0.0
usd_per_million_output: 0.0
