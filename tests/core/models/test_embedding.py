"""A tiny model in the layout of gte-large-en-v1.5, and models that bring their own code."""

import hashlib
import json
import os
import string
import subprocess
import sys

import numpy as np
import pytest
from safetensors.numpy import save_file
from scipy.special import erf, softmax

from core.errors import UserError
from core.models import hub
from core.models.embedding import SentenceEmbedder, gte, sentence_models
from experiments.demo.embedder import HashingEmbedder
from tests.support.commands import ROOT
from tests.support.servers import hub_file

WIDTH, HEADS, INNER, THETA, FACTOR = 16, 2, 24, 160_000, 2.0
WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *string.ascii_lowercase]
CONFIG = {
    "model_type": "new",
    "architectures": ["NewModel"],
    "auto_map": {
        "AutoConfig": "Alibaba-NLP/new-impl--configuration.NewConfig",
        "AutoModel": "Alibaba-NLP/new-impl--modeling.NewModel",
    },
    "vocab_size": len(WORDS),
    "hidden_size": WIDTH,
    "intermediate_size": INNER,
    "num_attention_heads": HEADS,
    "num_hidden_layers": 2,
    "hidden_act": "gelu",
    "layer_norm_eps": 1e-12,
    "max_position_embeddings": 8192,
    "pad_token_id": 0,
    "type_vocab_size": 2,
    "position_embedding_type": "rope",
    "rope_theta": THETA,
    "rope_scaling": {"type": "ntk", "factor": FACTOR},
    "torch_dtype": "float32",
}


def write(folder, **changes):
    """Write the model, and return its weights."""
    shapes = {"embeddings.word_embeddings.weight": (len(WORDS), WIDTH)}
    shapes["embeddings.token_type_embeddings.weight"] = (2, WIDTH)
    biased = {"embeddings.LayerNorm": (WIDTH,)}
    for layer in ("encoder.layer.0", "encoder.layer.1"):
        shapes[f"{layer}.mlp.up_gate_proj.weight"] = (2 * INNER, WIDTH)
        biased[f"{layer}.attention.qkv_proj"] = (3 * WIDTH, WIDTH)
        biased[f"{layer}.attention.o_proj"] = (WIDTH, WIDTH)
        biased[f"{layer}.mlp.down_proj"] = (WIDTH, INNER)
        biased |= {f"{layer}.attn_ln": (WIDTH,), f"{layer}.mlp_ln": (WIDTH,)}
    for name, shape in biased.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    normal = np.random.default_rng(0).normal
    weights = {name: normal(0, 0.6, shape).astype(np.float32) for name, shape in shapes.items()}
    (folder / "1_Pooling").mkdir(parents=True)
    save_file(weights, folder / "model.safetensors", {"format": "pt"})
    (folder / "vocab.txt").write_text("\n".join(WORDS))
    modules = [("", "Transformer"), ("1_Pooling", "Pooling")]
    files = {
        "config.json": CONFIG | changes,
        "tokenizer_config.json": {"tokenizer_class": "BertTokenizer"},
        "sentence_bert_config.json": {"max_seq_length": 8192},
        "1_Pooling/config.json": {
            "word_embedding_dimension": WIDTH,
            "pooling_mode_cls_token": True,
            "pooling_mode_mean_tokens": False,
        },
        "modules.json": [
            {"idx": n, "name": str(n), "path": path, "type": f"sentence_transformers.models.{kind}"}
            for n, (path, kind) in enumerate(modules)
        ],
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content))
    return weights


def by_the_equations(weights, text):
    """GTE's encoder in numpy, with RoPE under fixed NTK scaling."""

    def linear(name, x):
        return x @ weights[f"{name}.weight"].T + weights.get(f"{name}.bias", 0)

    def norm(name, x):
        x = (x - x.mean(-1, keepdims=True)) / x.std(-1, keepdims=True)
        return x * weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def rotated(x):
        turned = (x[..., : size // 2] + 1j * x[..., size // 2 :]) * np.exp(1j * angles)
        return np.concatenate([turned.real, turned.imag], -1)

    ids, size = [WORDS.index(word) for word in ["[CLS]", *text.split(), "[SEP]"]], WIDTH // HEADS
    frequencies = (THETA * FACTOR) ** (-np.arange(0, size, 2) / size) / FACTOR ** (2 / size)
    angles = np.outer(range(len(ids)), frequencies)
    x = weights["embeddings.word_embeddings.weight"][ids].astype(float)
    x = norm("embeddings.LayerNorm", x + weights["embeddings.token_type_embeddings.weight"][0])
    for layer in ("encoder.layer.0", "encoder.layer.1"):
        packed = linear(f"{layer}.attention.qkv_proj", x).reshape(len(ids), 3, HEADS, size)
        q, k, v = packed.transpose(1, 2, 0, 3)
        attended = softmax(rotated(q) @ rotated(k).transpose(0, 2, 1) / size**0.5, -1) @ v
        joined = attended.transpose(1, 0, 2).reshape(len(ids), WIDTH)
        x = norm(f"{layer}.attn_ln", x + linear(f"{layer}.attention.o_proj", joined))
        up, gate = np.split(linear(f"{layer}.mlp.up_gate_proj", x), 2, -1)
        gated = up * gate * (1 + erf(gate / 2**0.5)) / 2
        x = norm(f"{layer}.mlp_ln", x + linear(f"{layer}.mlp.down_proj", gated))
    return x[0] / np.linalg.norm(x[0])


def texts_of(*lengths):
    choose = np.random.default_rng(1).choice
    return [" ".join(choose(WORDS[5:], length)) for length in lengths]


@pytest.mark.slow
@pytest.mark.parametrize("trusted", [False, True])
def test_gte_runs_without_its_code_in_batches_of_bounded_size(trusted, tmp_path, monkeypatch):
    weights, texts = write(tmp_path), texts_of(3, 90, 1, 40, 5, 200, 44, 2, 7, 6)
    digest, shapes = hub.model_digest(str(tmp_path)), []
    monkeypatch.setattr(sentence_models, "BATCH_TOKENS", 100)
    sentence_models.load(tmp_path, trusted, None)[0].register_forward_pre_hook(
        lambda _, inputs: shapes.append(tuple(inputs[0]["input_ids"].shape))
    )
    embedder = SentenceEmbedder(model=str(tmp_path), trust_remote_code=trusted, batch_size=4)
    expected = [by_the_equations(weights, text) for text in texts]
    np.testing.assert_allclose(embedder.compute(texts), expected, atol=1e-5)
    assert shapes == [(1, 202), (1, 92), (2, 46), (4, 9), (2, 4)]
    assert hub.model_digest(str(tmp_path)) == digest


@pytest.mark.parametrize(
    "change", [{"logn_attention_scale": True}, {"rope_scaling": {"type": "ntk", "mixed_b": 0.6}}]
)
def test_a_variant_of_gte_that_transformers_lacks_is_not_translated(change, tmp_path):
    write(tmp_path, **change)
    assert gte.native_config(tmp_path) is None


def test_the_gpu_memory_covers_the_weights_and_a_full_batch(tmp_path):
    write(tmp_path, hidden_size=1024, intermediate_size=4096)
    header = json.dumps({"all": {"shape": [434_000_000]}}).encode()  # gte-large-en-v1.5's size
    (tmp_path / "model.safetensors").write_bytes(len(header).to_bytes(8, "little") + header)
    weights, mlp = 434e6 * 4 / 1e9, 8192 * 3 * 4096 * 4 / 1e9
    assert weights + mlp < SentenceEmbedder(model=str(tmp_path)).gpu_gigabytes() < 4.5
    assert HashingEmbedder().gpu_gigabytes() == 0


@pytest.mark.slow
def test_embeddings_that_are_not_numbers_are_not_cached(tmp_path, workspace):
    weights = write(folder := tmp_path / "model")
    weights["embeddings.LayerNorm.bias"][0] = np.nan
    save_file(weights, folder / "model.safetensors", {"format": "pt"})
    with pytest.raises(UserError, match="not numbers"):
        SentenceEmbedder(model=str(folder)).embed(["a"], workspace)
    assert not any(workspace.journals.rglob("*.npy"))


OWN_CODE = b"from sentence_transformers.models import Pooling as P\nclass Pooling(P): pass\n"
OTHER_CODE = {
    "network.py": b"""from .base import GteConfig, GteModel
class Config(GteConfig):
    model_type = "theirs"
class Network(GteModel):
    config_class = Config
""",
    "base.py": b"from transformers import GteConfig, GteModel\n",
}


def serve(server, repositories):
    def answer(path):
        name = next((name for name in repositories if name in path), None)
        if not name:
            return 404, {}
        files = repositories[name]
        if "/resolve/" in path:
            content = files.get(path.partition("/resolve/")[2].partition("/")[2])
            return hub_file(content) if content else (404, {})
        if "/tree/" in path:
            return 200, [
                {"type": "file", "path": n, "size": len(c), "oid": hashlib.sha1(c).hexdigest()}
                for n, c in files.items()
            ]
        return 200, {"id": name, "sha": "a" * 40, "siblings": [{"rfilename": n} for n in files]}

    server.on_get = answer


FETCH = """
from core.command.fetching import fetch
from core.models import hub
from core.models.embedding import SentenceEmbedder
from core.store.store import Store
from synth.analysis.spread import Spread
embedder = SentenceEmbedder(model="org/model", trust_remote_code=True)
fetch([Spread(datasets={"all": "data.jsonl"}, embedder=embedder)], Store("store"))
print(hub.model_digest("org/model"))
print(hub.model_folder("org/model"))
"""


@pytest.mark.slow
@pytest.mark.parametrize("named", [False, True])
def test_fetch_brings_an_embedders_code_and_modules(named, server, tmp_path, monkeypatch):
    write(model := tmp_path / "source")
    expected = SentenceEmbedder(model=str(model)).compute(["a b c"])
    weights = sentence_models.load(model, False, None)[0].auto_model.state_dict()
    weights = {name: weight.numpy().copy() for name, weight in weights.items()}
    (model / "model.safetensors").unlink()
    save_file(weights, model / "model.safetensors", {"format": "pt"})
    auto_map = {"AutoConfig": "org/code--network.Config", "AutoModel": "org/code--network.Network"}
    config = gte.native_config(model) | {"model_type": "theirs", "auto_map": auto_map}
    (model / "config.json").write_text(json.dumps(config))
    modules = (model / "modules.json").read_text()
    (model / "modules.json").write_text(modules.replace("sentence_transformers.models.P", "own.P"))
    files = {str(p.relative_to(model)): p.read_bytes() for p in model.rglob("*") if p.is_file()}
    files |= {"own.py": OWN_CODE, "2_Dense/pytorch_model.bin": b"weights"}
    serve(server, {"org/model": files, "org/code": OTHER_CODE})
    (tmp_path / "data.jsonl").write_text('{"instruction": "a", "response": "b"}\n')
    if named:
        monkeypatch.setenv("BREEDER_MODELS", str(tmp_path / "our--models"))
    online = {"HF_HUB_OFFLINE": "0", "HF_ENDPOINT": server.url, "HF_HUB_CACHE": f"{tmp_path}/cache"}
    environment = {**os.environ, **online, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", FETCH], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    digest, folder = done.stdout.splitlines()[-2:]
    assert digest == hub.model_digest(str(model))
    assert all((tmp_path / folder / name).read_bytes() == files[name] for name in files)
    if not named:
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", f"{tmp_path}/cache")
    offline = SentenceEmbedder(model="org/model", trust_remote_code=True)
    np.testing.assert_allclose(offline.compute(["a b c"]), expected, atol=1e-6)
    with pytest.raises(UserError, match="trust_remote_code=true"):
        SentenceEmbedder(model="org/model").compute(["a"])
