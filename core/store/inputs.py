"""Types for settings that name a file or a folder. Keys hash the contents, not the path."""

from pathlib import Path
from typing import Annotated

from core.schema.settings import HashedAs
from core.store.steps import Source, resolved_path
from core.system.hashing import digest, file_digest, folder_digests

File = Annotated[Source, HashedAs(lambda name: file_digest(Path(resolved_path(name)).expanduser()))]
Folder = Annotated[Source, HashedAs(lambda name: digest(folder_digests(Path(resolved_path(name)))))]
