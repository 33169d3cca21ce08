"""Loading data sets from the Hugging Face Hub, or from the local cache when it is unreachable."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from core.errors import UserError, short_message
from core.models.hub import PATIENCE_SECONDS, ask_hub
from core.system.downloads import refuse_download
from core.system.files import cache_folder, write_text
from core.system.hashing import digest

_PARTS = re.compile(r"([^:@]+)(?::([\w.+-]*)(?::(\w+))?)?(?:@([\w./-]+))?")


class HubName(NamedTuple):
    """A data set on the Hub, written `org/name[:SUBSET[:SPLIT]][@REVISION]`.

    For example, `org/name::test@v2` is the test split of the default subset at the tag `v2`.
    """

    repository: str
    subset: str | None = None
    split: str = "train"
    revision: str | None = None

    @classmethod
    def of(cls, text: str) -> "HubName":
        """Take `text` apart. If it does not have this form, all of it counts as the repository."""
        if not (match := _PARTS.fullmatch(text)):
            return cls(text)
        return cls(match[1], match[2] or None, match[3] or "train", match[4])


@cache
def dataset(name: str) -> Any:
    """Return the rows of a data set on the Hub (see `HubName`), downloading them if necessary."""
    repository, subset, split, revision = HubName.of(name)
    reason = ask_hub(repository, "dataset")
    if not reason and not _download_marker(name).exists():
        refuse_download(name)
    import datasets

    # Offline, `datasets` takes the latest copy in its cache, whichever revision is asked for, and
    # does not know which subset is the default. So each named one gets a cache of its own.
    folder = None
    if subset or revision:
        folder = str(Path(datasets.config.HF_DATASETS_CACHE, f"part-{digest(subset, revision)}"))
    # If the Hub is unreachable, `datasets` falls back to its cache only after a long wait. Offline
    # mode skips the wait.
    offline = datasets.config.HF_HUB_OFFLINE
    datasets.config.HF_HUB_OFFLINE = offline or bool(reason)
    try:
        loaded = datasets.load_dataset(
            repository,
            subset,
            split=split,
            revision=revision,
            cache_dir=folder,
            keep_in_memory=False,
        )
    except Exception as error:
        raise _unavailable_error(name, reason or short_message(error)) from None
    finally:
        datasets.config.HF_HUB_OFFLINE = offline
    write_text(_download_marker(name), "")
    return loaded


def dataset_digest(name: str) -> str:
    """Return a hash of the repository, subset, commit and split of the rows that `dataset` gives.

    The folder of the downloaded copy names them. Unlike the Hub's answer, it is there offline, and
    is never newer than the rows.
    """
    from datasets.fingerprint import Hasher

    rows, hasher = dataset(name), Hasher()
    hasher.update("/".join(Path(rows.cache_files[0]["filename"]).parent.parts[-4:]))
    hasher.update(str(rows.split))
    return str(hasher.hexdigest())


def _download_marker(name: str) -> Path:
    """Return the path of the marker file which records that a data set has been downloaded."""
    return cache_folder() / "datasets" / digest(name)


@cache
def dataset_revision(name: str) -> str:
    """Return the commit that `name` stands for now, or the last one seen if the Hub cannot say."""
    from huggingface_hub import dataset_info

    last_seen = cache_folder() / "revisions" / digest(name)
    repository, _, _, revision = HubName.of(name)
    if not (reason := ask_hub(repository, "dataset")):
        try:
            info = dataset_info(repository, revision=revision, timeout=PATIENCE_SECONDS)
            write_text(last_seen, str(info.sha))
        except Exception as error:
            reason = short_message(error)
    if not last_seen.exists():
        raise _unavailable_error(name, reason)
    return last_seen.read_text()


def streamed(name: str, revision: str, data_dir: str | None) -> Iterator[dict[str, Any]]:
    """Yield the rows of a data set at the commit `revision`, streaming them from the Hub."""
    import datasets

    repository, subset, split, _ = HubName.of(name)
    try:
        yield from datasets.load_dataset(
            repository, subset, revision=revision, data_dir=data_dir, split=split, streaming=True
        )
    except Exception as error:
        raise _unavailable_error(name, short_message(error)) from None


def _unavailable_error(name: str, reason: str | None) -> UserError:
    return UserError(
        f"{name} is not a file, and is not available as a data set on the hub: {reason}.\n"
        "Check the path, or the name: org/name[:SUBSET[:SPLIT]][@REVISION]."
    )
