"""Files as people save them give their text, and any other file is refused instead of garbled."""

import gzip
import io
import zipfile

import pyarrow
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from core.data.formats.text import text_of
from core.data.reading.sample_files import read_programs
from core.errors import UserError

PACKERS = {"": bytes, ".gz": gzip.compress, ".ZST": lambda raw: pyarrow.compress(raw, "zstd", True)}
WESTERN = ["é", "à l\u2019été", "Größe", "¿Qué?", "ação", "määrä", "£5", "“a” — b…", "x² ± ½ °C"]
FOREIGN = {
    "cp932": ["リストを並べ替える", "ふたつの数を足す", "関数を書いてください"],
    "gbk": ["编写一个函数", "对列表进行排序", "返回两个数的和"],
    "cp1251": ["Напишите функцию", "Сумма", "Отсортируйте список"],
}
CODE = st.sampled_from(["", "def f(x): return x\n", '{"a": [1, 2]}\n', "task,answer\n" * 10_000])


def phrases(choices):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=4).map(" or ".join)


def read(folder, content, name="a.txt"):
    (folder / name).write_bytes(content)
    return text_of(folder / name)


@given(
    CODE,
    st.text(st.characters(exclude_categories=["Cc", "Cs"], exclude_characters="\ufeff")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([*PACKERS]),
)
@example("", "Ã©", "utf-8", "\n", "")
def test_any_unicode_text_comes_back(tmp_path_factory, code, rest, encoding, newline, ending):
    content = PACKERS[ending]((code + rest).replace("\n", newline).encode(encoding))
    assert read(tmp_path_factory.mktemp("a"), content, f"a[1]::*.txt{ending}") == code + rest


@given(CODE, st.lists(phrases(WESTERN), min_size=1, max_size=3).map("\n".join))
def test_windows_1252_comes_back_however_short_or_late(tmp_path, code, rest):
    assert read(tmp_path, (code + rest).encode("cp1252")) == code + rest


@given(CODE, st.sampled_from([*FOREIGN]), st.data())
def test_another_script_is_refused(tmp_path, code, encoding, data):
    text = code + data.draw(phrases(FOREIGN[encoding]))
    with pytest.raises(UserError, match=f"line {code.count(chr(10)) + 1} is not UTF-8"):
        read(tmp_path, f"{text}\n{code}".encode(encoding))


@given(CODE, phrases([*WESTERN, "排序 😀"]), st.sampled_from([b"", b"?", b"\xff"]), st.data())
def test_utf_8_with_a_damaged_byte_is_refused(tmp_path, code, rest, damage, data):
    raw = f"é\n{rest}\nü\n".encode()
    place = data.draw(st.sampled_from([n for n, byte in enumerate(raw) if byte > 127]))
    with pytest.raises(UserError, match=r"line \d+ is not (UTF-8|Windows-1252)"):
        read(tmp_path, code.encode() + raw[:place] + damage + raw[place + 1 :])


@pytest.mark.parametrize("text", ["é\n😀", "ü 排", "café", "it\u2019"])
def test_a_character_that_is_cut_off_at_the_end_is_replaced_with_a_warning(tmp_path, capsys, text):
    assert read(tmp_path, text.encode()[:-1]) == text[:-1] + "\ufffd"
    assert "short" in capsys.readouterr().err


def zipped(raw):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", raw)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "pack", "message"),
    [
        ("a.jsonl", PACKERS[".gz"], "not text.\n.* end its name in .gz"),
        ("a.jsonl", PACKERS[".ZST"], "not text.\n.* or .zst"),
        ("a.zip", zipped, "not text.\n.* a zip file"),
        ("a.txt", lambda _: bytes(range(256)), "not text"),
        ("a.txt", lambda raw: raw.decode().encode("utf-16")[:-1], "damaged near line"),
        ("a.gz", bytes, "not gzip"),
        ("a.gz", lambda raw: PACKERS[".gz"](raw)[:-9], "cut short"),
        ("a.zst", lambda raw: PACKERS[".ZST"](raw)[:-9], "cut short"),
    ],
)
def test_a_file_that_is_not_what_its_name_says_is_refused(tmp_path, name, pack, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, pack(b"Sort a list.\n" * 9), name)


def test_programs_in_a_folder_are_decoded_like_any_other_file(tmp_path):
    (tmp_path / "task").mkdir()
    for number, encoding in enumerate(["utf-8-sig", "utf-16", "cp1252"]):
        (tmp_path / f"task/{number}.py").write_text("print('café')\n", encoding)
    (tmp_path / "task/3.py").write_text("print('Сумма')\n", "cp1251")
    rows = read_programs(str(tmp_path), on_broken=(broken := []).append)
    assert [row.values["solution"] for row in rows] == ["print('café')\n"] * 3
    assert len(broken) == 1 and "3.py, line 1 is not UTF-8" in str(broken[0])
