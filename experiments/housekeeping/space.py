"""Measuring folders without following symlinks, and counting a hard-linked file once."""

import os
import stat
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self


@dataclass
class Files:
    """The files below one folder."""

    statuses: list[os.stat_result] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)  # where its symlinks lead

    @classmethod
    def below(cls, folder: Path) -> Self:
        """Look at each file. One that a running job deletes meanwhile is skipped."""
        files, pending = cls(), [folder]
        while pending:
            with suppress(OSError):
                status = (path := pending.pop()).lstat()
                if stat.S_ISDIR(status.st_mode):
                    pending += path.iterdir()
                elif stat.S_ISLNK(status.st_mode):
                    files.targets.append(os.path.realpath(path))
                else:
                    files.statuses.append(status)
        return files


def size_of(folders: Iterable[Files], *, freed: bool = False) -> int:
    """Return the bytes in `folders`. With `freed`, leave out files that have a hard link elsewhere.

    For example, `train.run` links a model's weights into its own folder, where they stay.
    """
    statuses = [status for files in folders for status in files.statuses]
    links = Counter((status.st_dev, status.st_ino) for status in statuses)
    distinct = {(status.st_dev, status.st_ino): status for status in statuses}
    return sum(
        status.st_size
        for inode, status in distinct.items()
        if not freed or links[inode] >= status.st_nlink
    )
