"""Tests run offline, with caches and logins of their own."""

import gc
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import pytest
from hydra.core.global_hydra import GlobalHydra
from hypothesis import HealthCheck, settings

from core.config import composing
from core.config.files import Files, Resolver
from core.store import worker
from core.store.steps import Workspace
from core.store.store import Store
from core.system.console import warn_once
from core.system.files import cache_folder
from core.system.process import collect_garbage_rarely
from experiments.demo.student import MakeStudent
from tests.support.browser import launched
from tests.support.servers import Server

collect_garbage_rarely()
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")

_HOME = tempfile.mkdtemp(prefix="codebreeder-tests-")
_OURS = (
    "WANDB_",
    "SLURM_",
    "OPENAI_",
    "BREEDER_MODELS",
    "BREEDER_BENCHMARKS",
    "BREEDER_SANDBOX",
    "BREEDER_BIGCODEBENCH",
)
for kept in ("MODELS", "BIGCODEBENCH_ENV"):
    if named := os.environ.get(f"BREEDER_{kept}"):
        os.environ[f"BREEDER_TEST_{kept}"] = named
os.environ.setdefault("BREEDER_TEST_OFFLINE", os.environ.get("HF_HUB_OFFLINE", "0"))
for name in [name for name in os.environ if name.startswith(_OURS)]:
    del os.environ[name]
os.environ.update(
    HF_HUB_OFFLINE="1",
    HF_HOME=f"{_HOME}/hub",
    XDG_CACHE_HOME=f"{_HOME}/cache",
    WANDB_DATA_DIR=f"{_HOME}/wandb",
    WANDB_CONFIG_DIR=f"{_HOME}/wandb",
    WANDB_MODE="offline",  # W&B also reads a login from ./wandb/settings, which cannot be moved.
    NETRC=f"{_HOME}/netrc",
    CUDA_VISIBLE_DEVICES="",
    OMP_NUM_THREADS="1",
    TOKENIZERS_PARALLELISM="false",
)
# EvalPlus's expected outputs take minutes to make, so all workers share those of the first process.
_EXPECTED = Path(os.environ.setdefault("BREEDER_TEST_EXPECTED", f"{_HOME}/expected"))
_EXPECTED.mkdir(exist_ok=True)
cache_folder().mkdir(parents=True)
(cache_folder() / "expected").symlink_to(_EXPECTED)


def pytest_collection_finish():
    gc.freeze()  # Each trainer asks for full collections, which would walk all imported modules.


def pytest_unconfigure():
    shutil.rmtree(_HOME, ignore_errors=True)


@pytest.fixture(autouse=True)
def no_earlier_warnings():
    warn_once.cache_clear()


@pytest.fixture(scope="session", autouse=True)
def composing_once():
    """Spare each of hundreds of commands the reading and merging of the same files in conf/."""
    shared = Files([])

    def files(search_path):
        path = GlobalHydra.instance().config_loader().get_search_path().get_path()
        # A test's own files may change between two commands.
        is_own = search_path or any(one.path.startswith(("file:", "/")) for one in path)
        return Files(search_path) if is_own else shared

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(composing, "Files", files)
        patch.setattr(composing, "Resolver", cache(Resolver))
        yield


@pytest.fixture(scope="session")
def tiny_model(tmp_path_factory):
    """An untrained base model whose pad token is its end token."""
    return Store(tmp_path_factory.mktemp("student")).path(MakeStudent(layers=2).output("model"))


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace("test", tmp_path / "step", tmp_path / "journal")
    workspace.scratch.mkdir(parents=True)
    return workspace


@pytest.fixture
def in_process(monkeypatch):
    """Spares each step that holds a model the seconds that a new process takes to import torch."""
    monkeypatch.setattr(worker, "run_in_subprocess", worker.run_in_process)


@pytest.fixture
def server():
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def public_data():
    if not (folder := os.environ.get("BREEDER_TEST_DATA")):
        pytest.skip("BREEDER_TEST_DATA names no folder of public benchmark and sample files")
    return Path(folder)


@pytest.fixture
def benchmarks(public_data, monkeypatch):
    monkeypatch.setenv("BREEDER_BENCHMARKS", str(public_data / "benchmarks"))


@pytest.fixture(scope="session")
def real_model():
    folder = Path(os.environ.get("BREEDER_TEST_MODELS", "/"), "Qwen/Qwen2.5-Coder-0.5B-Instruct")
    if not folder.is_dir():
        pytest.skip("BREEDER_MODELS holds no Qwen/Qwen2.5-Coder-0.5B-Instruct")
    return folder


@pytest.fixture(scope="module")
def chromium():
    with launched() as browser:
        yield browser
