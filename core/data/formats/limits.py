"""The limits on what is read, which keep a damaged file from taking all time and memory."""

from pathlib import Path

from core.errors import UserError

LONGEST_ROW = 32 << 20  # characters, with all its columns
# The characters of a row that are tokenized or parsed, each of which takes about 50 bytes then.
LONGEST_TEXT = 4_000_000
MOST_BLANK_LINES = 2_000_000  # in a run. A spreadsheet has at most 1,048,576 rows.
MOST_EXPANSION = 100  # Real data sets and benchmarks unpack to 3 to 10 times their size.


def too_long(place: str, longest: int = LONGEST_ROW) -> UserError:
    """Return the error for a row of more than `longest` characters."""
    return UserError(
        f"{place} begins a row of more than {longest:,} characters.\n"
        "Check that this is a data file, with its rows apart."
    )


def check_text_length(place: str, length: int) -> None:
    """Raise `UserError` if an example or a program of `length` characters is too long to use."""
    if length > LONGEST_TEXT:
        raise UserError(
            f"{place} has a text of {length:,} characters, and the limit is {LONGEST_TEXT:,}.\n"
            "Remove the row, or leave out such rows with read.skip_broken=true."
        )


def check_expansion(path: Path, unpacked: int, longest: int, most: int = MOST_EXPANSION) -> None:
    """Raise `UserError` if `unpacked` bytes are too many to come out of the file `path`.

    A file of any size may unpack to one row of the `longest` kind.
    """
    if unpacked > longest and unpacked > most * path.stat().st_size:
        raise UserError(
            f"{path} unpacks to more than {most:,} times its size, which real data rarely does.\n"
            "If you trust the file, save it as uncompressed JSON Lines and name that copy."
        )
