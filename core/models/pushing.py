"""Uploading files to a repository on the Hugging Face Hub, with the user's own login.

The token is never a setting. huggingface_hub takes it from $HF_TOKEN or from `hf auth login`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.models.hub import could_be_name
from core.system.console import say, warn_once
from core.system.secrets import HIDDEN, redact

_LOG_IN = "Run `hf auth login`, or set HF_TOKEN, with a token that may write there."


@dataclass(frozen=True, kw_only=True)
class Push:
    """The settings under `push.`."""

    to: str | None = None  # the repository, as ORG/NAME. None pushes nothing.
    private: bool = True

    def __post_init__(self) -> None:
        if self.to is not None and not could_be_name(self.to):
            raise UserError(
                f"push.to={self.to} is not the name of a repository on the hub.\n"
                "Write it as ORG/NAME, where ORG is your user name or your organization."
            )

    def prepare(self, kind: str, create: bool = True) -> None:
        """Raise `UserError` unless the user may push a `kind`, which is "dataset" or "model".

        A missing repository is created, as nothing else shows that the token may create it.
        """
        from huggingface_hub import HfApi, constants, get_token

        if constants.HF_HUB_OFFLINE:
            raise UserError(
                "push.to needs the hub, and HF_HUB_OFFLINE is set.\n"
                "Unset it, or leave push.to out now and repeat the command with it later."
            )
        assert self.to
        remedy = "Check the name and the connection, or leave push.to out now and push later."
        with _explained(f"Cannot push to {self.to}", remedy):
            if not get_token():
                raise UserError(f"push.to needs a login on the hub, and there is none.\n{_LOG_IN}")
            api = HfApi()
            api.whoami()  # A wrong token would otherwise look like a missing repository.
            if not api.repo_exists(self.to, repo_type=kind):
                if not create:
                    return
                api.create_repo(self.to, repo_type=kind, private=self.private, exist_ok=True)
            self._checked_info(api, kind)
            api.auth_check(self.to, repo_type=kind, write=True)

    def upload(self, kind: str, files: Sequence[Path], replaces: Sequence[str]) -> dict[str, Any]:
        """Upload `files` in one commit, and return the entry for results.json.

        The commit also deletes any other file that matches a glob in `replaces`.
        """
        from huggingface_hub import CommitOperationAdd, CommitOperationDelete, HfApi

        assert self.to
        api, names = HfApi(), [file.name for file in files]
        say(f"Uploading to {self.to}: {', '.join(names)}")
        remedy = f"The files are in {files[0].parent}. Run the command again: it only uploads them."
        with _explained(f"The upload to {self.to} failed", remedy):
            # The repository may have been made public during the hours of training.
            info = self._checked_info(api, kind)
            present = [file.rfilename for file in info.siblings or ()]
            operations = [CommitOperationAdd(file.name, file) for file in files] + [
                CommitOperationDelete(name)
                for name in present
                if name not in names and "/" not in name
                if any(fnmatch(name, pattern) for pattern in replaces)
            ]
            commit = api.create_commit(
                self.to, operations, repo_type=kind, commit_message="Upload from CodeBreeder"
            )
        url = redact(f"{api.endpoint}/{'datasets/' * (kind == 'dataset')}{self.to}")
        return {"to": self.to, "url": url, "private": info.private, "commit": commit.oid}

    def _checked_info(self, api: Any, kind: str) -> Any:
        """Return what the hub says of the repository, unless it is more open than was asked for."""
        info = api.repo_info(self.to, repo_type=kind)
        if self.private and not info.private:
            raise UserError(
                f"{self.to} is public, and push.private is true, so nothing was uploaded.\n"
                "Choose another name, make it private on the hub, or add push.private=false."
            )
        if info.private and not self.private:
            warn_once(f"{self.to} exists and stays private. Make it public in its settings.")
        return info


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    """Turn an error of huggingface_hub into a `UserError` that does not show the token."""
    from huggingface_hub import get_token

    try:
        yield
    except UserError:
        raise
    except Exception as error:  # huggingface_hub's errors have no common base class.
        cause: Any = error if hasattr(error, "response") else error.__cause__ or error
        status = getattr(getattr(cause, "response", None), "status_code", None)
        reason = getattr(cause, "server_message", None) or str(cause) or type(cause).__name__
        if token := get_token():
            reason = reason.replace(token, HIDDEN)
        reason = " ".join(reason.split())[:300].rstrip(".")
        if status in (401, 403):
            reason, remedy = f"the hub refused the token ({reason})", f"{_LOG_IN} {remedy}"
        raise UserError(f"{what}: {reason}.\n{remedy}") from None
