import sys

import pytest

from tests.migration.users import User, unpack


@pytest.fixture
def user(release, tmp_path, monkeypatch, server, in_process):
    """The user of the test's `release`, whose folder is the current one."""
    unpack(release, tmp_path / "user")
    monkeypatch.chdir(tmp_path / "user")
    monkeypatch.syspath_prepend(tmp_path / "user")
    yield User(release, server)
    sys.modules.pop("retell", None)
