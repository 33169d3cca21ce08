"""How the providers of OpenAI-compatible APIs differ, and which hosted models are retired."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

ProviderName = Literal[
    "openai", "azure", "anthropic", "gemini", "deepseek", "openrouter", "ollama", "llamacpp"
]


class Provider(NamedTuple):
    """What a client must know of a provider. The defaults suit any other server."""

    domain: str = ""  # of a hosted API, which always needs a key
    auth: Mapping[str, str] = {"Authorization": "Bearer {key}"}  # the headers for the API key
    # What comes before "/chat/completions" in a batch's `endpoint`. None means that the provider
    # lacks OpenAI's batch API.
    batch_prefix: str | None = "/v1"
    has_top_k: bool = True
    takes_blank_stops: bool = True  # whether a stop string may be only whitespace
    names_models: bool = True  # False if a request names a deployment rather than a model

    @property
    def may_cut_prompts(self) -> bool:
        """Whether it may silently cut a long prompt, as Ollama does. The hosted APIs refuse it."""
        return not self.domain


PROVIDERS: dict[ProviderName, Provider] = {
    "openai": Provider("api.openai.com", has_top_k=False),
    "azure": Provider(
        "openai.azure.com", {"api-key": "{key}"}, "", has_top_k=False, names_models=False
    ),
    "anthropic": Provider(
        "api.anthropic.com",
        # The last two are for GET /models, which is a part of Anthropic's own API.
        {**Provider().auth, "x-api-key": "{key}", "anthropic-version": "2023-06-01"},
        batch_prefix=None,
        takes_blank_stops=False,
    ),
    "gemini": Provider("generativelanguage.googleapis.com", batch_prefix=None, has_top_k=False),
    "deepseek": Provider("api.deepseek.com", batch_prefix=None, has_top_k=False),
    "openrouter": Provider("openrouter.ai", batch_prefix=None),
    "ollama": Provider(batch_prefix=None, has_top_k=False),
    "llamacpp": Provider(batch_prefix=None),
}

# The parameters that switch off a server's own sampling defaults, by the `owned_by` in its listing.
# vLLM takes those from the model's generation_config.json, where Qwen's sets a repetition penalty
# that changes even greedy responses. llama.cpp defaults to top_k=40 and min_p=0.05.
_NO_PENALTIES = {"min_p": 0.0, "presence_penalty": 0.0, "frequency_penalty": 0.0}
NEUTRAL_SAMPLING: dict[str, dict[str, Any]] = {
    "vllm": {"top_k": -1, "repetition_penalty": 1.0, **_NO_PENALTIES},
    "llamacpp": {"top_k": 0, "repeat_penalty": 1.0, **_NO_PENALTIES},
}

# The US dollars for a million prompt and completion tokens. They go by the model's name, so that
# choosing another model never keeps the prices of the first. Older models have their first prices.
LIST_PRICES = {
    "gpt-4-1106-preview": (10.0, 30.0),
    "gpt-4-turbo-2024-04-09": (10.0, 30.0),
    "gpt-4o-2024-05-13": (5.0, 15.0),
    "gpt-4o-2024-08-06": (2.5, 10.0),
    # As of December 2026. Input costs 0.10, and 0.125 when it is written to the prompt cache.
    "gpt-6-luna": (0.125, 0.5),
}

# The day on which OpenAI stops serving each model that a paper used, from its deprecations page.
LAST_DAYS = {
    "gpt-4-1106-preview": date(2026, 10, 23),
    "gpt-4-turbo-2024-04-09": date(2026, 10, 23),
    "gpt-4o-2024-05-13": date(2026, 10, 23),
    "gpt-4o-2024-08-06": date(2027, 1, 14),
}
SUBSTITUTE = "gpt-6-luna"  # the successor that OpenAI names for GPT-4o, and a choice of `teacher=`


def provider_at(url: str) -> ProviderName | None:
    """Return the hosted provider that `url` belongs to, or None."""
    host = f".{urlsplit(url).hostname}"
    hosted = ((name, provider.domain) for name, provider in PROVIDERS.items() if provider.domain)
    return next((name for name, domain in hosted if host.endswith(f".{domain}")), None)
