"""The instructions that a method starts from when the user gives none. They are model-written."""

from pathlib import Path

BUILT_IN = str(Path(__file__).with_name("tasks.jsonl"))
