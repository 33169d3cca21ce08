"""The keys of the shipped experiments, as far as they can be had without models and data.

With a release's code on the path, this prints its record:

    python -m tests.compatibility.shipped > tests/compatibility/shipped-0.1.0.json
"""

import json
from dataclasses import replace
from pathlib import Path

import conf
from core.config import configure
from core.pipeline.steps import parts_of, upstream, with_outputs
from core.schema.settings import shallow_identity
from core.system.hashing import digest
from experiments.run import Experiment
from experiments.table import settings_of
from synth.runtime.component import LLMComponent
from synth.runtime.roles import RoleModels
from synth.seeds import BUILT_IN
from synth.steps.synthesis import Synthesize
from train.sft import FineTune

SCALES = ("paper", "gpu", "cpu", "demo")
ARMS = "(arms)"
# A new version of these costs nothing, since they find their responses and test results cached.
_CACHED = ("generate", "score")
_SEEDS = json.dumps(BUILT_IN)


def recorded():
    return json.loads(Path(__file__).with_name("shipped-0.1.0.json").read_bytes())


def assert_keeps_its_keys(experiment):
    """Composing is slow, so presets=1 is tried only where today's presets give other keys."""
    name, scale = experiment.exp, experiment.scale
    if not (old := recorded().get(f"{name} {scale}")):
        return
    if experiment.presets != 1 and not old.items() <= keys_of(experiment).items():
        experiment = configure(Experiment, f"+exp={name}", f"scale={scale}", "presets=1")
    assert old.items() - keys_of(experiment).items() == set(), "See docs/compatibility.md."
    new = [step for step in upstream(experiment.steps()) if step.name not in old]
    paid = [
        part for step in new for part in parts_of(step) if isinstance(part, RoleModels | FineTune)
    ]
    assert not paid, "A new step asks a teacher or trains."


def keys_of(experiment):
    """One digest for all steps of each name, and one for the arms' rows in a report."""
    steps, keys, by_name = upstream(experiment.steps()), [], {}
    for step in steps:
        placed = with_outputs(step, lambda out: f"{keys[steps.index(out.step)]}/{out.name}")
        if isinstance(placed, Synthesize):  # Its benchmarks count only by the seeds left out.
            placed = replace(placed, screen=None)
        texts = sorted({text for part in parts_of(placed) for text in _texts(part)})
        # The built-in seeds stand by their path, which differs between checkouts.
        settings = json.dumps(shallow_identity(placed), sort_keys=True).replace(
            _SEEDS, '"built-in"'
        )
        keys.append(digest(1 if step.name in _CACHED else step.version, settings, texts))
        by_name.setdefault(step.name, set()).add(keys[-1])
    by_name[ARMS] = {digest(settings_of(arm)) for arm in experiment.arms}
    return {name: digest(sorted(own))[:6] for name, own in by_name.items()}


def _texts(part):
    """What counts beside the settings. A method's source does not, as no request depends on it."""
    if isinstance(part, LLMComponent):
        return [digest(name, prompt.source) for name, prompt in part.load_prompts().items()]
    if type(part).__module__.startswith("experiments.demo") and hasattr(part, "fingerprint"):
        return [part.fingerprint()]
    return []


if __name__ == "__main__":
    lines = []
    for path in sorted(Path(conf.__file__).parent.glob("exp/*.yaml")):
        for scale in SCALES:
            keys = keys_of(configure(Experiment, f"+exp={path.stem}", f"scale={scale}"))
            lines.append(f'  "{path.stem} {scale}": {json.dumps(keys)}')
    print("{\n" + ",\n".join(lines) + "\n}")
