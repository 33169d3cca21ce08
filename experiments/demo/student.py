"""The steps that create the demo's models: tiny untrained Llamas without a chat template."""

from dataclasses import dataclass
from typing import Any

from core.schema.record import Sample
from core.schema.settings import Count
from core.store.steps import Step, Summary, Workspace
from core.system.hashing import digest
from experiments.demo.replies import review_of
from experiments.demo.world import OPERATIONS, code_of, fenced, task_of
from synth.methods.aspects import ASPECTS
from synth.methods.scoder import RATE, WRITE, SCoder, reply_of

_END = "<|endoftext|>"
_HEAD_WIDTH = 24


@dataclass(frozen=True, kw_only=True)
class MakeStudent(Step):
    """Create an untrained Llama, with a tokenizer trained on the demo's tasks and code."""

    name = "student"

    layers: Count = 3
    heads: Count = 4

    def corpus(self) -> list[str]:
        """Return the texts that the tokenizer is trained on."""
        return [task_of(OPERATIONS), fenced(code_of(OPERATIONS)), "### Instruction\n### Response"]

    def fingerprint(self) -> str:
        return digest(self.corpus())

    def run(self, workspace: Workspace) -> Summary:
        import torch
        from transformers import LlamaConfig, LlamaForCausalLM
        from transformers.utils.logging import disable_progress_bar

        disable_progress_bar()
        tokenizer = _tokenizer(self.corpus())
        config = LlamaConfig(
            vocab_size=len(tokenizer),
            hidden_size=self.heads * _HEAD_WIDTH,
            intermediate_size=2 * self.heads * _HEAD_WIDTH,
            num_hidden_layers=self.layers,
            num_attention_heads=self.heads,
            max_position_embeddings=2048,
            bos_token_id=None,
            eos_token_id=tokenizer.eos_token_id,
        )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            model = LlamaForCausalLM(config)
        model.save_pretrained(workspace.folder / "model")
        tokenizer.save_pretrained(workspace.folder / "model")
        return {"parameters": model.num_parameters()}


@dataclass(frozen=True, kw_only=True)
class MakeSynthesizer(MakeStudent):
    """Create the untrained model for SCoder's bootstrap in the demo.

    Its tokenizer also has a single token for each line of SCoder's short prompts and responses.
    """

    name = "synthesizer"

    def corpus(self) -> list[str]:
        prompts = SCoder().load_prompts()
        return [
            *super().corpus(),
            prompts[WRITE[True]].render(snippet="")[-1]["content"],
            prompts[RATE[True]].render(task="", solution="")[-1]["content"],
            reply_of(Sample(id="")),
            *(review_of(dict.fromkeys(ASPECTS, score)) for score in range(10)),
        ]


def _tokenizer(corpus: list[str]) -> Any:
    """Train a byte-level BPE tokenizer in which each line of `corpus` is a single token."""
    from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, trainers
    from transformers import PreTrainedTokenizerFast

    bytes_ = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    tokenizer = Tokenizer(models.BPE())
    lines = pre_tokenizers.Split(Regex("\n"), "isolated")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([lines, bytes_])
    tokenizer.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        special_tokens=[_END], initial_alphabet=bytes_.alphabet(), show_progress=False
    )
    tokenizer.train_from_iterator(corpus, trainer)
    return PreTrainedTokenizerFast(tokenizer_object=tokenizer, eos_token=_END, pad_token=_END)
