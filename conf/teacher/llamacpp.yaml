# llama.cpp's `llama-server`, with a name of your choice as `model`. Its default port depends on the
# build, so start it with `--port 8080`.

defaults:
  - api
  - _self_

provider: llamacpp
base_url: http://127.0.0.1:8080/v1
api_key_env: LLAMA_API_KEY
# It answers few requests at once, and the others would time out in its queue.
concurrency: 4
# It runs on your own machine.
usd_per_million_input: 0.0
usd_per_million_output: 0.0
