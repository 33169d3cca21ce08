"""What the `vllm` teacher asks of vLLM on a GPU, and how teachers share one."""

import asyncio
import json
import os
from dataclasses import replace

import pytest

from core.errors import UserError
from core.llm.local.gpu_sharing import sharing_gpus
from core.llm.local.transformers import TransformersTeacher
from core.llm.local.vllm import VllmTeacher
from core.models.embedding import SentenceEmbedder
from core.schema.settings import cache_identity
from synth.runtime.roles import RoleModels, embedder_gigabytes
from tests.support.gpus import A100_80, L4, install_gpus

CARD = 81920 * 2**20 / 1e9


def model_of(folder, billions):
    """A model whose weights file has only its header."""
    (folder := folder / f"{billions}b").mkdir()
    config = {"num_hidden_layers": 32, "hidden_size": 4096, "num_attention_heads": 32}
    (folder / "config.json").write_text(json.dumps(config | {"num_key_value_heads": 8}))
    header = json.dumps({"weight": {"shape": [billions, 10**9]}}).encode()
    (folder / "model.safetensors").write_bytes(len(header).to_bytes(8, "little") + header)
    return str(folder)


@pytest.fixture
def teachers(tmp_path, monkeypatch):
    install_gpus(monkeypatch, tmp_path, A100_80)
    return [VllmTeacher(model=model_of(tmp_path, billions)) for billions in (22, 3)]


def gigabytes(teachers):
    return [CARD * teacher.gpu_memory_utilization for teacher in teachers]


def test_two_engines_and_an_embedder_share_a_card_and_keep_their_caches(
    teachers, workspace, tmp_path
):
    embedder = SentenceEmbedder(model=model_of(tmp_path, 1))
    models = RoleModels(dict(zip("abc", [*teachers, teachers[0]], strict=True)), (embedder,))

    async def opened():
        async with models.clients(workspace) as clients:
            assert clients["a"] is clients["c"]
            return [clients[role].teacher for role in "ab"]

    large, small = gigabytes(sharing := asyncio.run(opened()))
    # Half of the card each would not hold the 44 GB of the larger one's weights.
    assert large - small == pytest.approx(44 - 6)
    # Besides the embedder, each engine has a CUDA context of 1 GB.
    assert large + small == pytest.approx(CARD - embedder_gigabytes([embedder]) - 2)
    assert embedder_gigabytes([embedder]) > 4  # its weights in float32
    assert [*map(cache_identity, sharing)] == [*map(cache_identity, teachers)]


def test_a_chosen_fraction_is_kept_and_the_others_get_the_rest(teachers):
    for chosen in ({"gpu_memory_utilization": 0.7}, {"options": {"gpu_memory_utilization": 0.7}}):
        fixed, other = sharing_gpus([replace(teachers[0], **chosen), teachers[1]], 0)
        assert (fixed.chosen_utilization, other.chosen_utilization) == (0.7, pytest.approx(0.22))


def test_an_engine_leaves_room_for_a_transformers_teacher(teachers):
    engine, _ = sharing_gpus([teachers[1], TransformersTeacher(model=teachers[0].model)], 0)
    assert 25 < gigabytes([engine])[0] < CARD - 44


def test_without_a_gpu_nothing_is_divided(teachers, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert sharing_gpus(teachers, 4) == teachers


def test_one_engine_takes_what_is_free_or_says_that_it_cannot_fit(teachers, monkeypatch, tmp_path):
    large, small = teachers
    assert large.utilization() == pytest.approx(0.92)
    install_gpus(monkeypatch, tmp_path, L4, used=4000)
    assert 0.75 < small.utilization() < (23034 - 4000) / 23034
    with pytest.raises(UserError, match=r"take 44\.0 GB(.|\n)*Raise tensor_parallel"):
        large.utilization()


class Configured(Exception):
    pass


@pytest.fixture
def config_of(monkeypatch):
    """Starts a teacher up to the point where vLLM has validated its arguments."""
    vllm = pytest.importorskip("vllm")
    monkeypatch.setenv("VLLM_HOST_IP", "127.0.0.1")
    monkeypatch.setenv("VLLM_USE_FLASHINFER_SAMPLER", "")  # so that it is restored afterwards
    del os.environ["VLLM_USE_FLASHINFER_SAMPLER"]

    def stop(_, vllm_config, **__):
        raise Configured(vllm_config)

    monkeypatch.setattr(vllm.AsyncLLMEngine, "__init__", stop)
    monkeypatch.setattr(vllm.AsyncLLMEngine, "__del__", lambda _: None)

    def start(teacher):
        with pytest.raises(Configured) as stopped:
            asyncio.run(teacher.start().__aenter__())
        return stopped.value.args[0]

    return start


@pytest.mark.slow
@pytest.mark.xdist_group("vllm")
class TestVllmsOwnValidation:
    @pytest.mark.parametrize(
        ("name", "limits"), [("NVIDIA A100", (256, 8192)), ("NVIDIA H100", (1024, 16384))]
    )
    def test_batches_are_sized_for_the_gpu(self, config_of, tiny_model, monkeypatch, name, limits):
        from vllm import envs
        from vllm.engine import arg_utils

        class OnGpu:
            is_cpu, get_device_name = staticmethod(lambda: False), staticmethod(lambda: name)
            get_device_total_memory = staticmethod(lambda: 80 << 30)

            def __getattr__(self, attribute, platform=arg_utils.current_platform):
                return getattr(platform, attribute)

        monkeypatch.setattr(arg_utils, "current_platform", OnGpu())
        scheduler = config_of(VllmTeacher(model=str(tiny_model))).scheduler_config
        assert (scheduler.max_num_seqs, scheduler.max_num_batched_tokens) == limits
        assert not envs.VLLM_USE_FLASHINFER_SAMPLER

    def test_adapters_and_several_gpus(self, config_of, tiny_model, tmp_path, monkeypatch):
        from tests.core.llm.local.test_local import adapters_on

        adapters = tuple(adapter for adapter, _ in adapters_on(tiny_model, tmp_path))
        install_gpus(monkeypatch, tmp_path, L4, L4, used=4000)
        config = config_of(VllmTeacher(model=str(tiny_model), adapters=adapters, tensor_parallel=2))
        assert (config.lora_config.max_loras, config.parallel_config.world_size) == (3, 2)
        assert 0.75 < config.cache_config.gpu_memory_utilization < 0.83

    def test_a_misspelt_option_is_named(self, config_of, tiny_model):
        with pytest.raises(UserError, match="Did you mean 'max_num_seqs'"):
            config_of(VllmTeacher(model=str(tiny_model), options={"max_num_seq": 8}))
