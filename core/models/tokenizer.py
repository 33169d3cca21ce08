"""Loading a language model's tokenizer as it was in training, and checking that it preserves code.

transformers 5 rebuilds a tokenizer from the class that its config names, and ignores most of
tokenizer.json. That is wrong for several code models, and `load_tokenizer` corrects it. The
corrections are part of what `save_pretrained` writes, so they also hold for a tuned model.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any

from core.errors import UserError, short_message
from core.system.files import cache_folder, write_text
from core.system.hashing import digest

# The code that a tokenizer has to preserve. It does not begin with a space, which SentencePiece
# cannot tell from the one that it adds, and it is in Unicode's form NFC, to which Qwen converts.
SAMPLE_CODE = (
    "def parseHTTPHeader(x , y = 'a .b') :\n"
    "    if x != y:  # Größe, café, 中文, π ≤ 4 🙂\n"
    "        return [\n            1024,  3.5]\n\n\n"
    '\tfor (;;) {\n\t\tputs("it \'s\\n"); \n\t}\n'
)
# In a byte-level vocabulary, these letters stand for the bytes that never occur in UTF-8.
_UNUSED_BYTES = "ÀÁõö÷øùúûüýþÿ"
_REFUSED = 3  # the exit status of a child process that has printed a UserError


def load_tokenizer(folder: Path) -> Any:
    """Return the transformers tokenizer in `folder`. Raise UserError if it cannot be loaded."""
    from transformers import AutoTokenizer, TokenizersBackend

    # Mistral's tokenizer.json splits words by another pattern than its tekken.json does.
    options = {"fix_mistral_regex": True} if (folder / "tekken.json").is_file() else {}
    try:
        # vLLM installs mistral-common, whose tokenizer has no Jinja template and no offsets.
        tokenizer: Any = AutoTokenizer.from_pretrained(folder, mistral_format=False, **options)
        if _should_follow_file(tokenizer, folder):
            roles = {role: getattr(tokenizer, role) for role in ("bos_token", "eos_token")}
            roles["pad_token"] = tokenizer.pad_token  # The class may have supplied these three.
            tokenizer = TokenizersBackend.from_pretrained(folder, **roles, **options)
    except Exception as error:  # The tokenizers library raises plain `Exception`s.
        raise UserError(
            f"The tokenizer in {folder} cannot be loaded: {short_message(error)}\n"
            "Put the model's own tokenizer.json and tokenizer_config.json in that folder."
        ) from None
    if tokenizer.is_fast:
        tokenizer.backend_tokenizer.no_truncation()  # tokenizer.json may have either switched on.
        tokenizer.backend_tokenizer.no_padding()
        _decode_added_letters(tokenizer.backend_tokenizer)
        _restore_start_token(tokenizer, folder)
    if getattr(tokenizer, "fill_token", None):
        tokenizer.fill_token = None  # CodeLlama would take `<FILL_ME>` as a request for infilling.
    return tokenizer


@contextmanager
def saved_copy(tokenizer: Any) -> Iterator[str]:
    """Yield a temporary folder with `tokenizer`, for a library that loads its own, as vLLM does."""
    with tempfile.TemporaryDirectory() as folder:
        tokenizer.save_pretrained(folder)
        yield folder


def _read_file(folder: Path) -> Any:
    """Return tokenizer.json as a `tokenizers.Tokenizer`. This does not import transformers."""
    from tokenizers import Tokenizer

    backend = Tokenizer.from_file(str(folder / "tokenizer.json"))
    backend.no_truncation()
    backend.no_padding()
    _decode_added_letters(backend)
    return backend


def round_trip(backend: Any) -> str:
    """Return `SAMPLE_CODE` as it is after a `tokenizers.Tokenizer` has encoded and decoded it."""
    return str(backend.decode(backend.encode(SAMPLE_CODE, add_special_tokens=False).ids))


def without_prefix_space(backend: Any) -> Any:
    """Return a `tokenizers.Tokenizer` that puts no space before a text, as SentencePiece does."""
    from tokenizers import Tokenizer

    def edited(part: Any) -> Any:
        if isinstance(part, list):
            return [edited(item) for item in part]
        if not isinstance(part, dict):
            return part
        off = {"prepend": "", "prepend_scheme": "never", "add_prefix_space": False}
        return {key: off[key] if key in off else edited(value) for key, value in part.items()}

    description = json.loads(backend.to_str())
    steps = {step: edited(description[step]) for step in ("normalizer", "pre_tokenizer")}
    return Tokenizer.from_str(json.dumps(description | steps))


def _should_follow_file(tokenizer: Any, folder: Path) -> bool:
    """Return whether tokenizer.json is right and the tokenizer that transformers built is not.

    DeepSeek-Coder names Llama's class, which drops all whitespace from a byte-level vocabulary.
    StarCoder2 and SmolLM2 name GPT-2's, which splits the spaces before a digit differently. For a
    SentencePiece vocabulary the class is preferred, since older files add a space after every
    special token.
    """
    if not (tokenizer.is_fast and (folder / "tokenizer.json").is_file()):
        return False
    built, written = tokenizer.backend_tokenizer, _read_file(folder)
    if not written.decoder or round_trip(written) != SAMPLE_CODE:
        return False
    is_byte_level = written.decoder.decode(["aĠb"]) == "a b"
    return _words(built) != _words(written) if is_byte_level else round_trip(built) != SAMPLE_CODE


def _words(backend: Any) -> Any:
    """Return the tokens of `SAMPLE_CODE`, and how they were grouped before any were merged."""
    encoded = backend.encode(SAMPLE_CODE, add_special_tokens=False)
    return encoded.ids, encoded.word_ids


def _decode_added_letters(backend: Any) -> None:
    """Make added tokens such as DeepSeek-Coder's `ü` decode as letters, and not as broken bytes."""
    from tokenizers import decoders, pre_tokenizers

    added = {token.content for token in backend.get_added_tokens_decoder().values()}
    letters = [letter for letter in _UNUSED_BYTES if letter in added]
    if letters and isinstance(backend.decoder, decoders.ByteLevel):
        spell = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False).pre_tokenize_str
        respelling = [decoders.Replace(letter, spell(letter)[0][0]) for letter in letters]
        backend.decoder = decoders.Sequence([*respelling, decoders.ByteLevel()])


def _restore_start_token(tokenizer: Any, folder: Path) -> None:
    """Honour `add_bos_token` for Llama's class, as transformers 4 did. DeepSeek relies on that."""
    path = folder / "tokenizer_config.json"
    config = json.loads(path.read_bytes()) if path.is_file() else {}
    wanted = config.get("add_bos_token") and "LlamaTokenizer" in str(config.get("tokenizer_class"))
    if wanted and tokenizer.bos_token and tokenizer.bos_token_id not in tokenizer.encode("a"):
        tokenizer.add_bos_token = True


def require_round_trip(tokenizer: Any) -> None:
    """Raise UserError unless a loaded tokenizer preserves whitespace and non-ASCII text."""
    if not tokenizer.is_fast:
        raise UserError(
            f"The tokenizer in {tokenizer.name_or_path} cannot say where its tokens are in a text."
            "\nUse a copy of the model that has a tokenizer.json."
        )
    returned = round_trip(tokenizer.backend_tokenizer)
    for line, got in zip_longest(SAMPLE_CODE.splitlines(True), returned.splitlines(True)):
        if line != got:
            raise UserError(
                f"The tokenizer in {tokenizer.name_or_path} damages code: after encoding and "
                f"decoding, {line or ''!r} becomes {(got or '')[:60]!r}.\n"
                "Choose another model. If this one was tuned with such a tokenizer, train it again "
                "from the original."
            )


def check_tokenizer(folder: Path) -> None:
    """Raise UserError if `folder` has a tokenizer that damages code or cannot be loaded.

    This runs at the start of every command, so it does not import transformers. If tokenizer.json
    preserves code, so does the result of `load_tokenizer`. Only in other cases does a child process
    load the tokenizer. A pass is remembered until a file or a library changes.
    """
    if not (files := sorted([*folder.glob("tokenizer*"), *folder.glob("tekken.json")])):
        return  # An adapter needs no tokenizer, and neither does the model under one that has it.
    stamps = [
        (str(path.resolve()), status.st_size, status.st_ctime_ns)
        for path in files
        if path.is_file() and (status := path.stat())
    ]
    key = digest(stamps, SAMPLE_CODE, version("transformers"), version("tokenizers"))
    if (passed := cache_folder() / "tokenizers" / key).exists():
        return
    if not _file_preserves_code(folder) and (fault := _fault_in_child(folder, key)):
        raise UserError(fault)
    with suppress(OSError):  # If the cache is read-only, the check is repeated next time.
        write_text(passed, "")


def _file_preserves_code(folder: Path) -> bool:
    with suppress(Exception):  # The tokenizers library raises plain `Exception`s.
        return round_trip(_read_file(folder)) == SAMPLE_CODE
    return False


@cache
def _fault_in_child(folder: Path, _key: str) -> str | None:
    """Return the error message, if any. `_key` serves only as part of the cache key."""
    path = os.pathsep.join(entry or "." for entry in sys.path)
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, str(folder)],
        env={**os.environ, "PYTHONPATH": path, "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    if child.returncode == _REFUSED:
        return "\n".join(child.stdout.splitlines()[-2:])
    if child.returncode:
        reason = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        return (
            f"The tokenizer in {folder} could not be checked: {reason}\n"
            "Check that transformers can load it."
        )
    return None


if __name__ == "__main__":
    try:
        require_round_trip(load_tokenizer(Path(sys.argv[1])))
    except UserError as refusal:
        print(f"\n{refusal}")
        sys.exit(_REFUSED)
