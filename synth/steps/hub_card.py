"""Writing an export's README.md, which tells `load_dataset` and the hub what the data is."""

from core.data.provenance import HOW_MADE, Provenance
from core.models.cards import SIMULATED_LINE, TAG, code_span, hub_card
from core.store.steps import Summary
from synth.steps.export_formats import FORMATS
from synth.steps.exporting import Export

# The hub's `size_categories`, for fewer than 1,000 rows and then for each power of ten.
_SIZES = ("n<1K", "1K<n<10K", "10K<n<100K", "100K<n<1M", "1M<n<10M", "10M<n<100M", "100M<n<1B")


def dataset_card(step: Export, summary: Summary, origin: Provenance) -> str:
    """Return the card of what `step` wrote. It names no licence: that is the user's to choose."""
    digits = len(str(summary["kept"]))
    metadata = {
        "task_categories": ["text-generation"],
        "size_categories": [_SIZES[min(max(digits - 3, 0), len(_SIZES) - 1)]],
        "tags": [TAG, *["simulated-teacher"] * origin.simulated],
        **({"source_datasets": [origin.on_hub]} if origin.on_hub else {}),
        # Without this, `load_dataset` would take every JSON file in the folder for data.
        "configs": [
            {"config_name": "default", "data_files": [{"split": "train", "path": step.file.name}]}
        ],
        "dataset_info": {"features": summary["features"]},
    }
    dropped = ", ".join(f"{code_span(why)} {count:,}" for why, count in summary["dropped"].items())
    lines = [
        f"# A data set of {summary['kept']:,} examples",
        "",
        *[SIMULATED_LINE, ""] * origin.simulated,
        f"CodeBreeder exported them to `{step.file.name}` in the `{step.format}` format.",
        FORMATS[step.format].description,
        "",
        f"- Source: {origin.source}",
        f"- Read {summary['read']:,}; dropped {dropped or 'none'}",
        *(f"- {note}" for note in notes_of(summary)),
    ]
    if origin.lines:
        lines += ["", HOW_MADE, "", *origin.lines]
    return hub_card(metadata, lines)


def notes_of(summary: Summary) -> list[str]:
    """Return a sentence for each thing that the format could not express."""
    return [
        f"In {count:,} example{'s' * (count != 1)}, {note}."
        for note, count in summary["notes"].items()
    ]
