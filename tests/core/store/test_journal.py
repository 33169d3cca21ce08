import pytest

from core.store import journal
from core.store.journal import Journal
from core.system.hashing import digest

KEYS = [digest(number) for number in range(25)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_ENTRIES_TO_A_FILE", 10)
    monkeypatch.setattr(journal, "_WORTH_SAVING", 10)
    written = Journal(tmp_path, "me", dict)
    for number, key in enumerate(KEYS):
        written.add(key, {"n": number})
        assert [written.get(KEYS[0], dict), written.get(key, dict)] == [{"n": 0}, {"n": number}]
    written.close()
    return tmp_path


@pytest.mark.parametrize("damage", [None, b"", b"PK\x03\x04 torn"])
def test_every_entry_is_found_again_whatever_became_of_the_index(folder, damage):
    indexes = list(folder.glob("*.index"))
    assert len(indexes) == 2
    for index in indexes if damage is not None else ():
        index.write_bytes(damage)
    again = Journal(folder, "me", dict)
    assert [again.get(key, dict) for key in KEYS] == [{"n": number} for number in range(25)]
    assert (again.get(digest("other"), dict), again.paid["n"]) == (None, sum(range(25)))
    assert not Journal(folder, "you", dict).paid
    again.close()


def test_keys_that_begin_alike_are_told_apart(tmp_path):
    keys = ["0" * 31 + end for end in "abc"]
    first = Journal(tmp_path, "me")
    for key in keys[:2]:
        first.add(key, {"key": key})
    first.close()
    again = Journal(tmp_path, "me")
    assert [again.get(key, dict) for key in keys] == [{"key": keys[0]}, {"key": keys[1]}, None]
    again.close()
