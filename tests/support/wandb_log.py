"""Reads an offline W&B run: protocol buffers in a LevelDB log, after a 7-byte header."""

import json
import struct
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32768, 7
_WHOLE, _LAST = 1, 4


def read_run(folder):
    (file,) = folder.glob("wandb/offline-run-*/*.wandb")
    run = SimpleNamespace(config={}, summary={}, history=[], artifacts=[], folder=file.parent)
    for record in _records(file.read_bytes()):
        run.config |= _items(record.run.config.update)
        run.summary |= _items(record.summary.update)
        if record.HasField("history"):
            run.history.append(_items(record.history.item))
        if record.HasField("artifact"):
            run.artifacts.append(record.artifact)
    return run


def _items(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def _records(log):
    at, pieces = _HEADER, b""
    while at + _HEADER <= len(log):
        if (left := -at % _BLOCK) and left < _HEADER:
            at += left
            continue
        _, length, kind = struct.unpack_from("<IHB", log, at)
        pieces += log[at + _HEADER : at + _HEADER + length]
        at += _HEADER + length
        if kind in (_WHOLE, _LAST):
            yield Record.FromString(pieces)
            pieces = b""


def as_wandb_keeps(config):
    """W&B gets the settings alone, and leaves out an empty dict that is inside another."""

    def pruned(node):
        if not isinstance(node, dict):
            return node
        return {key: pruned(value) for key, value in node.items() if value != {}}

    return {key: pruned(value) for key, value in config.items() if key not in ("run", "entries")}
