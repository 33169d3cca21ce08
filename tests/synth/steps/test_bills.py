"""Against a server that keeps its own bill, every reported cost equals it, and limits hold."""

import json
import re

import pytest

from core.config import configure
from core.errors import Stopped, UserError
from core.store.sharding import ArrayTask
from core.store.store import Store
from experiments.demo.seeds import MakeSeeds
from experiments.run import Experiment
from synth.reporting.page import dollars
from synth.run import SynthCommand
from synth.runtime.usage import tokens_in
from synth.steps.token_budget import TokenBudget
from tests.support.billing import PRICES, Provider
from tests.support.commands import rows

QUIET = "scale=demo", "wandb.mode=disabled"
BATCH = "teacher.batch=true"


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    """The demo's own 1,500 snippets would take most of these tests' time."""
    return Store(tmp_path_factory.mktemp("seeds")).path(
        MakeSeeds(programs=80).output("seeds.jsonl")
    )


@pytest.fixture
def provider(server):
    return Provider(server)


@pytest.fixture
def run(provider, seeds, tmp_path):
    def running(*words):
        is_experiment = words[0].startswith("+exp")
        words += ("mode=data",) if is_experiment else ()
        usual = *QUIET, f"seeds={seeds}", f"out={tmp_path}", *provider.words
        return configure(Experiment if is_experiment else SynthCommand, *usual, *words).run()

    return running


def assert_reports_the_bill(results, folder, provider):
    usage = results["synthesis"]["usage"].values()
    assert tokens_in(usage) == provider.tokens
    assert sum(used["usd"] for used in usage) == pytest.approx(provider.usd)
    cost = f"{provider.tokens:,} teacher tokens, which cost {dollars(provider.usd)}"
    assert cost in (folder / "report.html").read_text()
    on_card = re.findall(r"requests, ([\d,]+) tokens", (folder / "card.md").read_text())
    assert sum(int(count.replace(",", "")) for count in on_card) == provider.tokens


@pytest.mark.parametrize(
    ("words", "unset"),
    [
        (PRICES[:1], "usd_per_million_output"),
        (PRICES[1:], "usd_per_million_input"),
        ((*PRICES, "teachers.coder=api", "teachers.coder.model=n"), "prices of n"),
    ],
)
def test_a_budget_in_dollars_needs_both_prices_of_every_hosted_role(run, provider, words, unset):
    where = [f"teachers.coder.base_url={provider.server.url}"] * (len(words) > 1)
    with pytest.raises(UserError, match=unset):
        run("synth=fusion", *words, *where, "budget.usd=0.1")
    assert not provider.bills


def test_another_model_does_not_inherit_the_prices_of_a_chosen_teacher(tmp_path):
    def teacher(*words):
        return configure(SynthCommand, *QUIET, f"out={tmp_path}", "teacher=gpt-4o", *words).teacher

    assert teacher().cost(10**6, 10**6) == pytest.approx(12.5)
    assert teacher("teacher.usd_per_million_input=1").cost(10**6, 10**6) == pytest.approx(11)
    assert teacher("teacher.model=dearer").prices is None


def test_a_spent_budget_states_the_bill_although_cheaper_requests_were_waiting(run, provider):
    judge = [f"teachers.judge{word.removeprefix('teacher')}" for word in (*provider.words, *PRICES)]
    with pytest.raises(Stopped) as stopped:
        run("synth=tree_of_evolution", *PRICES, *judge, "teachers.judge.model=n", "budget.usd=0.04")
    shown = re.search(rf"{provider.tokens:,} tokens \(\$([\d.]+)\)", str(stopped.value))
    assert float(shown[1]) == pytest.approx(provider.usd, abs=1e-4)


def test_a_local_model_and_a_server_with_prices_of_zero_cost_nothing(run):
    free = [f"teacher.usd_per_million_{kind}=0" for kind in ("input", "output")]
    made = run(
        "synth=fusion", "synth.target=4", *free, "teachers.coder=simulated", "budget.usd=1e-9"
    )
    assert [used["usd"] for used in made["synthesis"]["usage"].values()] == [0, 0]


def test_an_earlier_run_without_prices_counts_in_a_budget(run, provider):
    run("synth=fusion", "synth.target=8", PRICES[0])
    with pytest.raises(Stopped, match="budget is spent") as stopped:
        run("synth=fusion", *PRICES, "budget.usd=0.05")
    assert provider.usd <= 0.05
    shown = re.search(rf"{provider.tokens:,} tokens \(\$([\d.]+)\)", str(stopped.value))
    assert float(shown[1]) == pytest.approx(provider.usd, abs=1e-4)


def test_a_budget_is_refused_if_an_earlier_runs_model_has_no_price(run, provider):
    run("synth=fusion", "synth.target=2", "teacher.model=other")
    before = provider.tokens
    with pytest.raises(UserError, match="asked other without prices"):
        run("synth=fusion", *PRICES, "budget.usd=1")
    assert provider.tokens == before


@pytest.mark.parametrize(("first", "then"), [((), (BATCH,)), ((BATCH,), ())])
def test_a_reply_costs_what_it_cost_when_it_was_paid_for(run, provider, tmp_path, first, then):
    words = "synth=fusion", "synth.target=12", *PRICES
    with pytest.raises(Stopped, match="budget"):
        run(*words, *first, "budget.tokens=5000")
    assert provider.bills
    assert_reports_the_bill(run(*words, *then), tmp_path, provider)
    dearer = run(*words[:2], *(f"{price}5" for price in PRICES), "synth.target=11", "tag=dearer")
    assert sum(used["usd"] for used in dearer["synthesis"]["usage"].values()) < provider.usd


@pytest.mark.parametrize("more", [(), (BATCH,)])
def test_attempts_that_were_billed_and_gave_nothing_are_in_the_cost(run, provider, tmp_path, more):
    faults = [
        lambda reply: reply["choices"][0].update(finish_reason="aborted"),
        lambda reply: reply["choices"][0].update(message={"content": ""}),
        lambda reply: reply.pop("choices"),
    ]

    def spoil(_, answer):
        if faults:
            faults.pop()(answer[1])
        return answer

    provider.spoil = spoil
    made = run("synth=fusion", "synth.target=4", *PRICES, *more)
    assert_reports_the_bill(made, tmp_path, provider)


def test_cached_replies_without_a_role_or_price_are_reused_at_todays_prices(
    run, provider, tmp_path
):
    with pytest.raises(Stopped, match="budget"):
        run("synth=fusion", "synth.target=12", "budget.tokens=5000")
    for parts in tmp_path.glob("store/steps/*/scratch/parts-*"):
        parts.rename(parts.with_name("parts-v1"))
    for file in tmp_path.glob("store/journal/*/*.jsonl"):
        header, *entries = rows(file)
        for entry in entries:
            del entry["reply"]["usd"], entry["reply"]["role"], entry["reply"]["batched"]
        file.write_text("".join(json.dumps(row) + "\n" for row in (header, *entries)))
    made = run("synth=fusion", "synth.target=12", *PRICES)
    assert_reports_the_bill(made, tmp_path, provider)
    assert len({json.dumps(post) for post in provider.server.posts}) == len(provider.bills)


def test_no_dollars_are_shown_while_a_role_has_no_price(run, provider, tmp_path):
    coder = "teachers.coder=api", "teachers.coder.model=n"
    where = f"teachers.coder.base_url={provider.server.url}"
    made = run("synth=fusion", "synth.target=2", *PRICES, *coder, where)
    assert made["synthesis"]["usage"]["coder"]["unpriced_tokens"] > 0
    assert f"{provider.tokens:,} teacher tokens." in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_reply_that_arms_share_is_counted_once_in_the_total(run, provider, tmp_path):
    (tmp_path / "conf/exp").mkdir(parents=True)
    arms = "arms: {few: {set: [synth.target=6]}, more: {set: [synth.target=12]}}\n"
    arms += "all_arms: {set: [synth=fusion]}"
    (tmp_path / "conf/exp/two.yaml").write_text(f"# @package _global_\n{arms}\n")
    words = f"--config-dir={tmp_path / 'conf'}", "measure.what=[execution]"
    results = run("+exp=two", *words, *PRICES)
    assert results["cost"] == pytest.approx({"tokens": provider.tokens, "usd": provider.usd})
    page = (tmp_path / "two-demo/report.html").read_text()
    assert f"{provider.tokens:,} teacher tokens, which cost {dollars(provider.usd)}" in page


MATCHED = {
    "genetic": (),
    "tree_of_evolution": (),
    "inverse_instruct": ("chain.first=evol_instruct",),
    "fusion": (BATCH,),
    "evol_instruct": ("clean.execution.enabled=true",),
}


@pytest.mark.parametrize(
    "method", [m if m == "genetic" else pytest.param(m, marks=pytest.mark.slow) for m in MATCHED]
)
def test_matched_tokens_are_billed_to_within_a_tenth(run, provider, method):
    words = f"synth={method}", *MATCHED[method], "match.tokens=30000", *PRICES
    facts = run("+exp=self_instruct", *words)["facts"]
    assert 27_000 <= provider.tokens <= 33_000
    assert (facts["teacher-tokens"], facts["usd"]) == pytest.approx((provider.tokens, provider.usd))
    assert 27_000 <= facts["matched-tokens"] <= 30_000


@pytest.mark.parametrize(
    "more", [(), pytest.param(("clean.execution.enabled=true",), marks=pytest.mark.slow)]
)
def test_matched_tokens_hold_although_the_pilot_misleads(run, provider, monkeypatch, more):
    sizes = TokenBudget.next_size
    # The synthesis of this many stays within the tokens, and its cleaning does not.
    monkeypatch.setattr(
        TokenBudget, "next_size", lambda b: 22 if b.spent and more else 3 * sizes(b)
    )
    facts = run("+exp=oss_instruct", "match.tokens=10000", *more)["facts"]
    assert 9_000 <= provider.tokens == facts["teacher-tokens"] <= 11_000 and facts["pairs"] > 3


@pytest.mark.slow
def test_array_tasks_share_the_matched_tokens(provider, seeds, tmp_path, monkeypatch):
    monkeypatch.setattr(TokenBudget, "next_size", lambda budget: 600 if budget.spent else 1)
    words = "+exp=oss_instruct", "mode=data", "match.tokens=10000", "match.top_up=false"
    usual = *QUIET, f"seeds={seeds}", f"out={tmp_path}", *provider.words
    command = configure(Experiment, *words, *usual)
    step = command.arms[0].stages()["synth"]
    for number in (0, 1):
        command.opened_store().run_array_task(step, ArrayTask("pairs", number, 2))
    assert 9_000 <= provider.tokens <= 11_000
    assert command.run()["facts"]["teacher-tokens"] == provider.tokens <= 11_000


def test_without_a_pilot_the_target_is_made_and_then_trimmed(run, provider):
    words = "+exp=oss_instruct", "synth.target=20", "match.pilot=null"
    facts = run(*words, "match.tokens=3000")["facts"]
    assert facts["teacher-tokens"] == provider.tokens > 3300
    assert facts["pairs"] == 20 * 3000 // provider.tokens


def test_tokens_that_pay_for_no_example_end_the_arm(run, provider):
    with pytest.raises(UserError, match="made no example from 300 tokens"):
        run("+exp=genetic_instruct", "match.tokens=300")
    assert len(provider.bills) == 1


@pytest.mark.parametrize(
    "words",
    [
        ("+exp=genetic_generators",),
        ("+exp=all_methods", "synth=fusion", "only=[genetic,fusion]"),
        ("+exp=genetic_size", "select.share=0.5"),
    ],
)
def test_an_override_that_makes_paid_arms_the_same_is_refused(run, provider, words):
    with pytest.raises(UserError, match=r"applies to every arm, and makes \w+ and \w+ the same"):
        run(*words)
    assert not provider.bills
