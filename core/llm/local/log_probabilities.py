"""Computing the log-probabilities that a model gives to continuations of prompts.

Texts often share a prefix: a correct and an incorrect program share their prompt and their first
lines. To compute it only once, several texts are packed into one prefix tree, in which each token
attends only to its ancestors.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch

from core.models.chat import shared_start

_TREE_TOKENS = 512  # the size limit of a tree of several texts, as attention time is quadratic
_LOGITS_AT_ONCE = 1 << 19  # On a CPU, this many in float32 stay in the cache.
_FLOAT32_TOLERANCE, _HALF_TOLERANCE = 1e-4, 0.02  # relative error of a log-probability


class Continued(NamedTuple):
    """The token ids of a prompt followed by its continuation."""

    tokens: list[int]
    start: int  # the index of the continuation's first token


def log_probabilities(model: Any, texts: Sequence[Continued]) -> Iterator[tuple[int, float]]:
    """Yield each text's index and its continuation's log-probability in nats, in any order."""
    groups = list(_groups(texts))
    trial = next((group for group in groups if len(group) > 1), None)
    if trial and not _supports_trees(model, [texts[index] for index in trial]):
        groups = [[index] for index in range(len(texts))]
    for group in groups:
        yield from zip(group, _score_tree(model, [texts[index] for index in group]), strict=True)


@contextmanager
def logits_only_at(positions: Any, model: Any) -> Iterator[None]:
    """Make the model compute logits only at `positions`, which index its [batch, token] inputs.

    With a mask, the logits have one row for each position at which it is true.
    """
    head = model.get_output_embeddings()
    with head.register_forward_pre_hook(lambda _, hidden: hidden[0][positions]):
        yield


def cross_entropy_(logits: Any, targets: Any, weights: Any) -> Any:
    """Return each token's weighted loss, and overwrite `logits` with the gradient of their sum.

    That gradient is the softmax minus the one-hot target, with the same weights.
    """
    tokens = max(1, _LOGITS_AT_ONCE // logits.shape[1]) if logits.is_cpu else 64
    chunks = (tensor.split(tokens) for tensor in (logits, targets[:, None], weights[:, None]))
    losses = []
    for chunk, target, weight in zip(*chunks, strict=True):
        log_probs = chunk.log_softmax(-1, dtype=torch.float32)
        losses.append(-log_probs.gather(1, target) * weight)
        chunk.copy_(log_probs.exp_().mul_(weight).scatter_add_(1, target, -weight))
    return torch.cat(losses)[:, 0]


def _groups(texts: Sequence[Continued]) -> Iterator[list[int]]:
    """Yield the indices of the texts for each tree. Sorting brings shared prefixes together."""
    group: list[int] = []
    size = 0
    for index in sorted(range(len(texts)), key=lambda index: texts[index].tokens):
        tokens = texts[index].tokens
        size += len(tokens) - (shared_start(texts[group[-1]].tokens, tokens) if group else 0)
        if group and size > _TREE_TOKENS:
            yield group
            group, size = [], len(tokens)
        group.append(index)
    yield from filter(None, [group])


def _supports_trees(model: Any, texts: Sequence[Continued]) -> bool:
    """Return whether the model gives a text the same score in a tree as on its own.

    Recurrent layers and ALiBi ignore the attention mask or the position ids, sometimes silently.
    """
    try:
        in_tree = _score_tree(model, texts)[-1]
    except (IndexError, RuntimeError, TypeError, ValueError):
        return False
    tolerance = _FLOAT32_TOLERANCE if model.dtype == torch.float32 else _HALF_TOLERANCE
    return math.isclose(in_tree, _score_tree(model, texts[-1:])[0], rel_tol=tolerance)


def _score_tree(model: Any, texts: Sequence[Continued]) -> list[float]:
    """Return the log-probability of each text's continuation, from one forward pass."""
    nodes: dict[tuple[int, int, int], int] = {}  # (parent, position, token) -> node index
    paths = []
    for text in texts:
        path = [-1]
        for position, token in enumerate(text.tokens[:-1]):
            path.append(nodes.setdefault((path[-1], position, token), len(nodes)))
        paths.append(torch.tensor(path[1:], device=model.device))
    _, positions, ids = torch.tensor(list(nodes), device=model.device).T[:, None]
    layout = {"position_ids": positions, "attention_mask": _mask(paths, model)} if texts[1:] else {}
    predicting = [path[text.start - 1 :] for path, text in zip(paths, texts, strict=True)]
    wanted = torch.zeros_like(ids, dtype=torch.bool)
    wanted[0, torch.cat(predicting)] = True
    with torch.inference_mode(), logits_only_at(wanted, model):
        log_probs = model(input_ids=ids, use_cache=False, **layout).logits.float().log_softmax(-1)
    rows = wanted[0].cumsum(0) - 1
    return [
        log_probs[rows[text_nodes], text.tokens[text.start :]].sum().item()
        for text_nodes, text in zip(predicting, texts, strict=True)
    ]


def _mask(paths: Sequence[Any], model: Any) -> Any:
    """Return the additive attention mask in which each node sees itself and its ancestors."""
    size = int(torch.cat(paths).max()) + 1
    related = torch.zeros(size, size, dtype=torch.bool, device=model.device)
    for path in paths:
        related[path[:, None], path] = True
    mask = torch.zeros_like(related, dtype=model.dtype)
    return mask.masked_fill_(~related.tril(), torch.finfo(model.dtype).min)[None, None]
