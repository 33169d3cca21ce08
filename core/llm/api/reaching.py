"""Reaching an API server: its URLs, proxy and certificates, and the list of its models."""

import json
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import certifi

if TYPE_CHECKING:
    import httpx2

_LISTING_SECONDS = 10
_HEADERS_OF_HTTP = ("Accept-Encoding", "Content-Type", "Content-Length")


class Listing(NamedTuple):
    """A server's answer to GET /models."""

    status: int  # 0 if the server did not answer
    text: str  # the body, or why the server did not answer

    @property
    def models(self) -> dict[str, dict[str, Any]]:
        """The entry of each model, by its name. Empty if the server lists none."""
        with suppress(AttributeError, LookupError, RecursionError, TypeError, ValueError):
            # Gemini lists "models/NAME", and takes NAME.
            entries = json.loads(self.text)["data"]
            return {entry.get("id", "").removeprefix("models/"): entry for entry in entries}
        return {}


def listing_of(url: str, headers: Mapping[str, str]) -> Listing:
    """Send GET /models to the server at the base URL `url`. That is free, and shows if it is up.

    Every run and plan with an API teacher calls this, so it does without the `openai` client, which
    takes a second to import.
    """
    import httpx2

    hooks: Any = {"request": [partial(set_headers, url, headers)]}
    try:
        with httpx2.Client(event_hooks=hooks, **httpx_options(url)) as client:
            answer = client.get(endpoint(url, "/models"), timeout=_LISTING_SECONDS)
    except (httpx2.HTTPError, httpx2.InvalidURL, ImportError, ValueError) as error:
        return Listing(0, str(error) or type(error).__name__)
    return Listing(answer.status_code, answer.text)


def httpx_options(url: str) -> dict[str, Any]:
    """Return the arguments of an httpx client for `url`. It must also call `set_headers`."""
    proxy, verify = proxy_for(url), ssl_context()
    return {"proxy": proxy, "verify": verify, "trust_env": False, "follow_redirects": True}


def set_headers(url: str, headers: Mapping[str, str], request: "httpx2.Request") -> None:
    """Replace a request's headers by `headers`, or by none if it was redirected away from `url`.

    This also removes the keys, organization and headers that `openai` takes from the environment.
    """
    import httpx2

    base, before = httpx2.URL(url), request.headers
    is_own = (request.url.scheme, request.url.netloc) == (base.scheme, base.netloc)
    request.headers = httpx2.Headers({"Host": before["Host"]})
    request.headers.update(headers if is_own else {})
    request.headers.update({name: before[name] for name in _HEADERS_OF_HTTP if name in before})


@cache
def endpoint(url: str, path: str) -> str:
    """Append `path` to the path of `url`, keeping any query string."""
    parts = urlsplit(url)
    return parts._replace(path=parts.path.rstrip("/") + path).geturl()


def proxy_for(url: str) -> str | None:
    """Return the proxy that the environment sets for `url`, or None. Localhost is never proxied.

    Callers look this up once, because aiohttp would reread the environment for each request.
    """
    parts, proxies = urlsplit(url), getproxies()
    if parts.hostname in ("localhost", "127.0.0.1", "::1") or proxy_bypass(parts.netloc):
        return None
    return proxies.get(parts.scheme)


@cache
def ssl_context() -> ssl.SSLContext:
    """Trust the system's certificate authorities, plus certifi's in case Python finds none."""
    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    return context
