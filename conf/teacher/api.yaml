# A model behind any OpenAI-compatible server, such as a hosted API or `vllm serve`.

_target_: core.llm.api.ApiTeacher
# The model's name on the server.
model: ???
# A free label that is part of the response cache's key. Change it when other weights are served
# under the same name.
revision: ""
# Sampling parameters to leave out of requests, for a model that refuses them: `temperature`,
# `top_p` or both.
omit: []
# The `top_k` of every role that has none of its own. null: sample from all tokens.
top_k: null
# Further fields for every request, such as `{reasoning_effort: low}` or `{chat_template_kwargs:
# {enable_thinking: false}}`. A local model takes only those two.
extra_body: {}
# Room for a model's reasoning, which is added to the `max_tokens` of every request.
reasoning_tokens: 0
# `keep` puts the reasoning behind each response into the data, and `drop` only caches it.
reasoning: drop
# The server's URL, or a list of servers that have the same model and share the requests.
base_url: https://api.openai.com/v1
# Whose API this is, which decides how the key is sent: `openai`, `azure`, `anthropic`, `gemini`,
# `deepseek`, `openrouter`, `ollama` or `llamacpp`. null: go by `base_url`.
provider: null
# The environment variable that holds the API key.
api_key_env: OPENAI_API_KEY
# Further HTTP headers. `$NAME` in a value stands for that environment variable.
headers: {}
# Use the batch API of OpenAI or Azure, at half the price. A batch can take a day.
batch: false
# The seconds between two looks at a running batch.
poll_seconds: 20.0
# The most requests in flight at once. For a local model, this limits the batch size.
concurrency: 64
# The time limit for one attempt at a request, in seconds.
timeout_seconds: 600.0
# How many times a request is sent again after a temporary failure.
retries: 8
# The base wait before a retry, in seconds. It doubles with each further failure.
backoff_seconds: 0.5
# The run ends if a server is overloaded, or at its rate limit, for this many hours without a reply.
rate_limit_hours: 6.0
# The rate limit in requests per minute. null: no limit.
requests_per_minute: null
# The rate limit in tokens per minute. A request counts as its prompt plus `max_tokens`. null: no
# limit.
tokens_per_minute: null
# The price of a million prompt tokens in US dollars, for budgets and reports. Set 0 for a server
# of your own. null: the list price of a model that a `teacher=gpt-...` names, or else unknown.
usd_per_million_input: null
# The price of a million generated tokens in US dollars. Dollars are counted only with both prices.
usd_per_million_output: null
# The most US dollars that this teacher may bill in one step. `budget.usd` limits a whole command.
# null: no limit.
budget_usd: null
# The most tokens that this teacher may use in one step. `budget.tokens` limits a whole command.
# null: no limit.
budget_tokens: null
