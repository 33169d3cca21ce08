"""Writing the README.md of a model that is pushed to the hub."""

from collections.abc import Sequence
from pathlib import Path

from core.data.provenance import provenance_of
from core.models.cards import README, SIMULATED_LINE, TAG, code_span, hub_card, public_name
from core.models.hub import could_be_name
from core.store.steps import Source, Summary
from core.system.files import write_text
from train.sft import FineTune

# The files of an earlier model that `from_pretrained` would load in place of a newer one's.
MODEL_FILES = (
    *("model*.safetensors", "model.safetensors.index.json", "adapter_config.json"),
    *("chat_template.jinja", "tokenizer.model", "special_tokens_map.json", "added_tokens.json"),
)


def write_model_card(
    folder: Path, step: FineTune, data: Sequence[Source], summary: Summary
) -> None:
    """Write the card into the model's `folder`. `data` are the data sets that it was trained on."""
    origins, recipe, student = [*map(provenance_of, data)], step.recipe, step.student.model
    simulated = any(origin.simulated for origin in origins)
    base = public_name(student) if isinstance(student, str) else student.step.name
    on_hub = [origin.on_hub for origin in origins if origin.on_hub]
    metadata = {
        "library_name": "transformers",
        "pipeline_tag": "text-generation",
        "tags": [TAG, "trl", "sft", *["simulated-teacher"] * simulated],
        **({"base_model": base} if could_be_name(base) else {}),
        **({"datasets": on_hub} if on_hub else {}),
    }
    tuned = f"LoRA of rank {recipe.lora.rank}, merged" if recipe.lora else "all weights"
    lines = [
        f"# {code_span(base)}, fine-tuned on {summary['kept']:,} examples",
        "",
        *[SIMULATED_LINE, ""] * simulated,
        "CodeBreeder trained this model with TRL, with the loss on the responses.",
        "Prompt it through its chat template.",
        "The terms of the original model and of the data apply.",
        "",
        f"- Trained: {tuned}, in {summary['precision']}, with random seed {step.seed}",
        f"- Epochs: {recipe.epochs:g}, in {summary['steps']:,} steps",
        f"- Global batch size: {recipe.batch_size:,}",
        f"- Peak learning rate: {recipe.learning_rate:g}, on a {recipe.schedule} schedule",
        f"- Loss: {summary['first_loss']:.3f} at first, {summary['last_loss']:.3f} at last",
    ]
    for origin in origins:
        lines += ["", f"## Training data: {origin.source}", *[""] * bool(origin.lines)]
        lines += origin.lines
    write_text(folder / README, hub_card(metadata, lines))
