"""Small tokenizers with the structure and the config of those that the shipped models have."""

import json
import shutil
import subprocess
import sys

import pytest
from tokenizers import AddedToken, Regex, Tokenizer, decoders, models, normalizers, trainers
from tokenizers import pre_tokenizers as split
from tokenizers.processors import ByteLevel, TemplateProcessing

from core.errors import UserError
from core.llm.local.transformers import TransformersTeacher
from core.models import hub
from core.models.adapters import check_adapter
from core.models.chat import IGNORED, ChatFormat
from core.models.diagnosis import examine_chat_template, examine_tokenizer
from core.models.tokenizer import load_tokenizer, saved_copy
from tests.support.commands import ROOT

CODE = "def f(x):\n    if x :\n\n\t\treturn [\n        12,  'für ÷ 中🙂' ] .y\n"
BYTES = split.ByteLevel(add_prefix_space=False, use_regex=False)
WORDS = split.Split(Regex(r" ?\p{L}+|\p{N}{1,3}|\s+(?!\S)|\s+|[^\s\p{L}\p{N}]+"), "isolated")


def byte_level(*steps, alphabet=None):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer, tokenizer.decoder = split.Sequence([*steps]), decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        special_tokens=["<s>", "</s>"],
        initial_alphabet=alphabet or BYTES.alphabet(),
        show_progress=False,
    )
    tokenizer.train_from_iterator([CODE], trainer)
    tokenizer.post_processor = ByteLevel(trim_offsets=False)
    return tokenizer


def deepseek():
    """The bytes that UTF-8 never uses are added tokens, and only the config adds a start token."""
    unused = [chr(byte) for byte in (0xC0, 0xC1, *range(0xF5, 0x100))]
    lines, digits = split.Split(Regex("[\r\n]"), "isolated"), split.Digits(True)
    alphabet = [letter for letter in BYTES.alphabet() if letter not in unused]
    tokenizer = byte_level(lines, WORDS, digits, BYTES, alphabet=alphabet)
    tokenizer.add_tokens(unused)
    return tokenizer


def with_start_token(tokenizer):
    start = [("<s>", tokenizer.token_to_id("<s>"))]
    tokenizer.post_processor = TemplateProcessing("<s> $A", special_tokens=start)
    return tokenizer


def sentencepiece(legacy, byte_fallback=True):
    pieces = ["<unk>", "<s>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256))]
    pieces += ["▁", "▁▁", "▁d", *map(chr, range(33, 127))]
    vocabulary = {piece: number for number, piece in enumerate(pieces)}
    merges = [("▁", "▁"), ("▁", "d")]
    tokenizer = Tokenizer(
        models.BPE(vocabulary, merges, unk_token="<unk>", byte_fallback=byte_fallback)
    )
    tokenizer.add_special_tokens([AddedToken(piece, normalized=False) for piece in pieces[:3]])
    if legacy:
        spaces = [normalizers.Prepend("▁"), normalizers.Replace(" ", "▁")]
        tokenizer.normalizer = normalizers.Sequence(spaces)
    else:
        tokenizer.pre_tokenizer = split.Metaspace(prepend_scheme="first", split=False)
    joining = [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse()]
    tokenizer.decoder = decoders.Sequence([*joining, decoders.Strip(" ", 1)])
    return with_start_token(tokenizer)


def starcoder():
    return byte_level(split.Digits(True), split.ByteLevel(add_prefix_space=False))


def qwen():
    pattern = (
        r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+[\r\n]*"
        r"|\s*[\r\n]+|\s+(?!\S)|\s+"
    )
    tokenizer = byte_level(split.Split(Regex(pattern), "isolated"), BYTES)
    tokenizer.normalizer = normalizers.NFC()
    return tokenizer


# The model's type, the class that its config names, whether a text starts with <s>, and the file.
FAMILIES = {
    "deepseek-coder": ("llama", "LlamaTokenizerFast", True, deepseek),
    "codellama": ("llama", "CodeLlamaTokenizer", True, lambda: sentencepiece(legacy=True)),
    "llama-3.1": (
        "llama",
        "PreTrainedTokenizerFast",
        True,
        lambda: with_start_token(byte_level(WORDS, BYTES)),
    ),
    "qwen2.5-coder": ("qwen2", "Qwen2Tokenizer", False, qwen),
    "mixtral": ("mixtral", "LlamaTokenizer", True, lambda: sentencepiece(legacy=False)),
    "mistral-legacy": ("mistral", "LlamaTokenizer", True, lambda: sentencepiece(legacy=True)),
    "starcoder2": ("starcoder2", "GPT2Tokenizer", False, starcoder),
}


def write(folder, model_type, tokenizer_class, starts, make, **more):
    folder.mkdir(exist_ok=True)
    (tokenizer := make()).save(str(folder / "tokenizer.json"))
    config = {"tokenizer_class": tokenizer_class, "add_bos_token": starts, "unk_token": None}
    config |= {"bos_token": "<s>", "eos_token": "</s>", "clean_up_tokenization_spaces": True}
    if tokenizer.token_to_id("<unk>") is not None:
        config["unk_token"] = "<unk>"
    (folder / "tokenizer_config.json").write_text(json.dumps(config | more))
    model = {"model_type": model_type, "transformers_version": "4.43.0"}
    (folder / "config.json").write_text(json.dumps(model | {"architectures": ["XForCausalLM"]}))
    (folder / "model.safetensors").touch()
    return tokenizer


@pytest.mark.parametrize("family", FAMILIES)
def test_code_gets_the_tokens_of_the_models_own_file_also_after_saving(family, tmp_path):
    from transformers import AutoTokenizer

    original = write(tmp_path, *FAMILIES[family])
    start = [original.token_to_id("<s>")] * FAMILIES[family][2]
    expected = start + original.encode(CODE, add_special_tokens=False).ids
    hub.check_model(str(tmp_path))
    chat = ChatFormat(tmp_path)
    assert chat.text(CODE) == expected and chat.decode(expected) == CODE
    with saved_copy(chat.tokenizer) as saved:
        adapters = AutoTokenizer.from_pretrained(saved)
        shutil.copy(tmp_path / "config.json", saved)
        for tokenizer in (adapters, AutoTokenizer.from_pretrained(saved)):
            assert tokenizer.encode(CODE) == expected
            assert tokenizer.backend_tokenizer.decode(expected) == CODE


@pytest.mark.parametrize("family", ["deepseek-coder", "codellama", "mixtral", "mistral-legacy"])
def test_code_that_spells_a_special_token_gains_and_loses_nothing(family, tmp_path):
    write(tmp_path, *FAMILIES[family])
    chat, code = ChatFormat(tmp_path), "  a = '<s>old</s>' + '<FILL_ME>' + '<FILL_ME>'"
    turns = [{"role": "user", "content": "ask"}, {"role": "assistant", "content": code}]
    ids, labels = chat.labelled(turns)
    start = labels.count(IGNORED)
    assert chat.decode(ids[start:], ids[:start]) == code and ids[-1] == chat.tokenizer.eos_token_id
    assert chat.decode(chat.text(code.strip())) == code.strip()


def test_a_response_is_decoded_after_a_prompt_that_ends_in_a_character_of_four_bytes(tmp_path):
    write(tmp_path, *FAMILIES["codellama"])
    chat = ChatFormat(tmp_path)
    prompt, whole = chat.text("# 🙂\n"), chat.text("# 🙂\n\n    pass")
    assert chat.decode(whole[len(prompt) :], prompt) == "\n    pass"


def test_a_tekken_tokenizer_splits_words_by_mistrals_pattern(tmp_path):
    def large():  # transformers corrects only a vocabulary of tekken's size.
        words = [*BYTES.alphabet(), "<s>", "</s>", "aB", *(f"w{n}" for n in range(100_000))]
        tokenizer = Tokenizer(models.BPE({w: n for n, w in enumerate(words)}, [("a", "B")]))
        tokenizer.pre_tokenizer = split.Sequence([WORDS, BYTES])
        tokenizer.decoder = decoders.ByteLevel()
        return tokenizer

    assert write(tmp_path, "mistral", "LlamaTokenizerFast", False, large).encode("aB").tokens == [
        "aB"
    ]
    (tmp_path / "tekken.json").write_text("{}")
    assert load_tokenizer(tmp_path).tokenize("aB") == ["a", "B"]


def lossy():
    """What transformers 5.19 makes of DeepSeek-Coder's tokenizer, and then saves."""
    tokenizer = deepseek()
    tokenizer.pre_tokenizer = split.Metaspace(prepend_scheme="first", split=False)
    return tokenizer


@pytest.mark.parametrize("make", [lossy, lambda: sentencepiece(False, byte_fallback=False)])
def test_a_tokenizer_that_damages_code_is_refused_but_can_still_count_tokens(make, tmp_path):
    write(tmp_path, "llama", "PreTrainedTokenizerFast", False, make)
    with pytest.raises(UserError, match=r"damages code.*def parse"):
        examine_tokenizer(str(tmp_path))
    assert load_tokenizer(tmp_path).encode("def")


@pytest.mark.slow
def test_the_check_before_a_run_notices_a_changed_file_and_imports_no_heavy_library(tmp_path):
    write(tmp_path, *FAMILIES["deepseek-coder"])
    code = f"""import sys
from core.models import hub
hub.check_model({str(tmp_path)!r})
assert not {{"torch", "transformers"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
    write(tmp_path, "llama", "LlamaTokenizer", True, lossy)
    with pytest.raises(UserError, match=r"damages code.*\nChoose another model"):
        TransformersTeacher(model=str(tmp_path)).check()
    (tmp_path / "modules.json").write_text("[]")  # An embedder never decodes.
    hub.check_model(str(tmp_path))


@pytest.mark.slow
def test_an_adapters_tokenizer_is_checked_too(tmp_path):
    (tmp_path / "adapter_config.json").write_text('{"peft_type": "LORA"}')
    (tmp_path / "adapter_model.safetensors").touch()
    check_adapter(str(tmp_path))
    (tmp_path / "tokenizer.json").write_text('{"version": ')
    with pytest.raises(UserError, match="cannot be loaded"):
        check_adapter(str(tmp_path))


def test_a_template_is_examined_without_weights(tmp_path):
    def examined(opening):
        template = (
            "{% for m in messages %}[{{ m.role }}]\n{{ m.content }}</s>{% endfor %}"
            "{% if add_generation_prompt %}[" + opening + "]\n{% endif %}"
        )
        write(tmp_path, *FAMILIES["mixtral"], chat_template=template)
        (tmp_path / "model.safetensors").unlink()
        return examine_chat_template(str(tmp_path))

    assert "its own chat template, and a response ends with </s>" in examined("assistant")
    with pytest.raises(UserError, match=r"ends a prompt with .*\[bot\]"):
        examined("bot")
    assert "built-in" in examine_chat_template(str(tmp_path), "base")
    assert "356 tokens" in examine_tokenizer(str(tmp_path))
