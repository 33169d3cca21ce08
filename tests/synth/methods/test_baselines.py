import random
from collections import Counter
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.errors import Stopped
from core.llm.messages import Completion
from core.schema.record import Sample
from synth.methods.evol_instruct import EvolInstruct
from synth.methods.inverse_instruct import InverseInstruct
from synth.methods.oss_instruct import OssInstruct
from synth.methods.rouge import RougePool
from synth.methods.self_instruct import SelfInstruct
from tests.support.commands import rows
from tests.support.teachers import Says, synthesize

CODE = "```python\nx = 1\n```"


def outcomes(made):
    return rows(made.folder / "data.jsonl"), rows(made.folder / "dropped.jsonl")


def common_length(one, other):
    table = [0] * (len(other) + 1)
    for word in one:
        before = table[:]
        for n, theirs in enumerate(other):
            table[n + 1] = before[n] + 1 if word == theirs else max(table[n], before[n + 1])
    return table[-1]


WORDS = st.lists(st.sampled_from(["sort", "a", "list", "of", "words"]), min_size=1, max_size=12)


@given(WORDS, st.lists(WORDS, min_size=1, max_size=5))
def test_rouge_l_is_that_of_the_textbook_table(new, old):
    pool = RougePool([Sample(id="", instruction=", ".join(words).upper()) for words in old])
    best = max(2 * common_length(new, words) / (len(new) + len(words)) for words in old)
    found = pool.closest(Sample(id="", instruction=" ".join(new)), 0.5)
    assert (found and found[1]) == (pytest.approx(best) if best > 0.5 else None)


def test_the_index_finds_near_copies_with_their_exact_score_and_invents_none():
    draws = random.Random(0)
    tasks = [[f"w{draws.randrange(300)}" for _ in range(60)] for _ in range(800)]
    pool = [Sample(id=str(n), instruction=" ".join(words)) for n, words in enumerate(tasks)]
    # The keys of 700 tasks are too many to stay in memory.
    exact, indexed = RougePool(pool[:700]), RougePool(pool[:700], exact_up_to=10)
    for words in tasks[::2]:  # Every fifth word is replaced, which gives a ROUGE-L of 0.8.
        copy = Sample(
            id="", instruction=" ".join(w if n % 5 else "new" for n, w in enumerate(words))
        )
        assert indexed.closest(copy, 0.7) == exact.closest(copy, 0.7)


@pytest.mark.parametrize("grow", [False, True])
def test_rewrites_join_evol_instructs_seeds_only_once_those_are_used_up(tmp_path, grow):
    seeds = [{"id": f"s{n}", "instruction": f"Task number {n}"} for n in range(4)]
    numbers = count()
    teacher = Says(rule=lambda asked: f"<task>Do it with w{next(numbers)}</task>{CODE}")
    method = EvolInstruct(target=60, grow_seeds=grow)
    kept, _ = outcomes(synthesize(tmp_path, method, seeds, teacher))
    roots = [pair["parents"][0] for pair in kept if pair["generation"] == 1]
    uses = Counter(root for root in roots if root.startswith("s"))
    # 4 seeds give 12 rewrites. The second pass then starts from all 16, or 4 times from the seeds.
    assert (len(roots), set(uses.values())) == (20, {2 if grow else 5})


def test_a_large_run_of_evol_instruct_has_arrays_for_every_pass():
    waves = EvolInstruct(target=4_000_000, grow_seeds=True).waves()
    assert "pass 7, round 3" in [wave.name for wave in waves]  # 512 x 4^7 is over 4 million.


def test_self_instruct_drops_what_is_over_point_seven_from_a_seed_or_a_sibling(tmp_path):
    tasks = ["a b c d e f g h x y", "a b c d e f g x y z", "b c d e f g x y z w", "p q r s"]
    # With the seed: 0.8, 0.7, 0.6 and 0. But the third has 0.9 with the second.
    reply = "".join(f"<task>{task}</task>" for task in tasks)
    teacher = Says(rule=lambda asked: reply if "new tasks" in asked else CODE)
    seeds = [{"id": "seed", "instruction": "a b c d e f g h i j"}]
    kept, dropped = outcomes(synthesize(tmp_path, SelfInstruct(target=2), seeds, teacher))
    assert [pair["instruction"] for pair in kept] == [tasks[1], tasks[3]]
    assert [row["detail"] for row in dropped] == [
        "ROUGE-L 0.80 with seed",
        f"ROUGE-L 0.90 with {kept[0]['id']}",
    ]


def test_self_instruct_shows_six_seeds_and_two_of_its_own_once_it_has_them(tmp_path):
    kept, _ = outcomes(synthesize(tmp_path, SelfInstruct(target=40, requests=2, max_rouge=0.9)))
    own = {pair["id"] for pair in kept}
    shown = {(p["generation"] > 1, len(p["parents"]), len(own & {*p["parents"]})) for p in kept}
    assert shown == {(False, 8, 0), (True, 8, 2)}


def test_evol_instruct_keeps_every_round_and_a_failed_rewrite_ends_its_line(tmp_path):
    def rewrite(asked):
        if "<task>" not in asked:
            return "I'm sorry, I cannot do that." if asked.startswith("Do refused") else CODE
        task = asked.split("\n")[1]
        ending = {"Do same thing now": "", "Do echo thing now": " as a harder version"}
        fails = task == "Do late thing now 4"
        return "No." if fails else f"<task>{task}{ending.get(task, f' {len(task.split())}')}</task>"

    seeds = [
        {"instruction": f"Do {name} thing now"}
        for name in ("good", "late", "same", "echo", "refused")
    ]
    kept, dropped = outcomes(synthesize(tmp_path, EvolInstruct(), seeds, Says(rule=rewrite)))
    assert sorted((pair["generation"], pair["instruction"]) for pair in kept) == [
        (1, "Do good thing now 4"),
        (1, "Do late thing now 4"),
        (2, "Do good thing now 4 5"),
        (3, "Do good thing now 4 5 6"),
    ]
    assert sorted(row["reason"] for row in dropped) == [
        "coder: refused",
        "instructor: adds nothing",
        "instructor: echoes the prompt",
        "instructor: no task",
    ]


def test_evol_instruct_tightens_bounds_half_as_often_as_it_does_anything_else(tmp_path):
    kept, dropped = outcomes(synthesize(tmp_path, EvolInstruct(target=900)))
    used = Counter(row["operation"] for row in kept + dropped)
    assert used["mutation/complexity"] / used.total() == pytest.approx(1 / 9, abs=0.03)


def test_oss_instruct_asks_once_about_each_run_of_lines_until_there_is_none_left(tmp_path):
    teacher = Says(
        rule=lambda asked: f"<task>Use {asked.split('```')[1].split()} in some way</task>\n{CODE}"
    )
    seeds = [{"content": "a\n\nb\nc"}]
    kept, _ = outcomes(synthesize(tmp_path, OssInstruct(target=5, max_lines=2), seeds, teacher))
    assert sorted(pair["snippet"] for pair in kept) == ["a", "a\nb", "b", "b\nc", "c"]
    assert {pair["response"] for pair in kept} == {CODE}
    assert [request.sampling.temperature for request in teacher.asked] == [0] * 5
    with pytest.raises(Stopped, match="5 of 6"):
        synthesize(tmp_path, OssInstruct(target=6, max_lines=2, min_acceptance=0), seeds, teacher)


@pytest.mark.parametrize("response", [f"Use this:\n{CODE}\nDone.", ""])
def test_inverse_instruct_keeps_the_instruction_with_the_best_odds_of_yes(tmp_path, response):
    numbers = count()
    chances = [
        {"Yes": 0.6, "No": 0.4},
        {"Yes": 0.3, " yes": 0.15, "No": 0.05, "Maybe": 0.5},  # 0.9 of what is yes or no
        {"Yes": 0.8, "no": 0.2},
        {"Maybe": 1.0},
    ]

    def reply(asked):
        if "Yes or No" in asked:
            return Completion("Yes", "length", chances=chances[int(asked.split()[4])])
        return f"<task>Write candidate number {next(numbers)} now</task>" if CODE in asked else CODE

    seeds, teacher = [{"instruction": "Set x.", "response": response}], Says(rule=reply)
    (pair,), _ = outcomes(synthesize(tmp_path, InverseInstruct(candidates=4), seeds, teacher))
    assert (pair["instruction"], pair["response"]) == ("Write candidate number 1 now", CODE)
    assert pair["scores"] == {"yes": pytest.approx(0.9)}
    assert len(teacher.asked) == 8 + (not response)


def test_inverse_instruct_takes_bare_code_in_any_language_and_no_prose(tmp_path):
    answers = [
        "x = [1]",
        "int x = 1;",
        "SELECT a FROM b",
        "<p>Hi</p>",
        "A list (or array) is ordered.",
    ]
    seeds = [{"instruction": "Do it.", "response": answer} for answer in answers]
    kept, dropped = outcomes(synthesize(tmp_path, InverseInstruct(), seeds, Says(error_rate=0)))
    assert {pair["response"].split("\n")[1] for pair in kept} == set(answers[:4])
    assert [row["detail"] for row in dropped] == answers[4:]
