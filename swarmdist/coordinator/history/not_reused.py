"""Why a warm start has reused nothing, in words."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from swarmdist.coordinator.history.classify import has_declared_failure, serves
from swarmdist.coordinator.screen import Screen
from swarmdist.importers.prior_result import PriorResult
from swarmdist.record.fingerprint import matching, names_looked_up
from swarmdist.record.sealing import sealed
from swarmdist.record.statement import Change, Statement

_MOST_NAMED = 3  # sources, or differences between two simulators


def why_not_reused(
    priors: Sequence[PriorResult],
    reusable: Sequence[PriorResult],
    screen: Screen,
    statement: Statement,
    simulators: Collection[str],
) -> list[str]:
    """A sentence for each of the first sources. It is about that source's best result, or else its first.

    `simulators` are the fingerprints under which a result would have been reused.
    """
    if reusable:
        return ["The run has those results already."]
    samples: dict[int, PriorResult] = {}
    for prior in priors:
        if prior.was_best or prior.source not in samples:
            samples[prior.source] = prior
    return [
        f"Nothing is reused from {prior.where}: it {_reason(prior, screen, statement, simulators)}."
        for prior in list(samples.values())[:_MOST_NAMED]
    ]


def _reason(prior: PriorResult, screen: Screen, statement: Statement, simulators: Collection[str]) -> str:
    evaluator = screen.evaluator
    outputs = prior.outputs or {}
    if not prior.simulator:
        has_outputs = any(name in outputs for name in evaluator.needed)
        return "does not say which simulator gave its values" if has_outputs else "gives designs, and no results"
    if prior.moved:
        return f"has other variables ({prior.moved})"
    reasons = []
    if not matching(statement, [prior.simulator]):
        reasons.append(_of_another_simulator(prior, statement))
    lacking = [name for name in evaluator.needed if name not in outputs]
    if lacking:
        reasons.append(f"lacks the output '{lacking[0]}'")
    if reasons:
        return ", and ".join(reasons)
    if prior.simulator not in simulators:
        return "may be of another simulator, since this one cannot be fingerprinted"
    prior = replace(prior, x=evaluator.codec.gathered(prior.x))
    if has_declared_failure(prior, evaluator):
        cause = evaluator.failure(prior.x, outputs, prior.case)
        return f"has results that count as failed now ({cause})"
    if not serves(prior, evaluator):
        return "has outputs for which the objective or a limit is undefined"
    return "has designs that are outside this study's bounds, steps or cheap constraints"


def _of_another_simulator(prior: PriorResult, statement: Statement) -> str:
    differences = "; ".join(_differences(prior, statement)[:_MOST_NAMED])
    return f"is of another simulator ({differences})" if differences else "is of another simulator"


def _differences(prior: PriorResult, statement: Statement) -> list[str]:
    """How this simulator differs from that of a result, if its source has the statement of its run."""
    former = prior.statement
    if former is None:
        return []
    looked_up = names_looked_up(prior.simulator or "")
    changes = sealed(statement, former).changes_since(former)
    differences = [change.text for change in changes if _is_of_the_simulator(change, looked_up)]
    if prior.case and prior.case not in statement.cases:
        differences.append(f"there is no case '{prior.case}' now")
    if differences:
        return differences
    if former.simulator.get("numbers") != statement.simulator.get("numbers"):
        return ["a number that it refers to has changed"]
    if former.simulator.get("globals") != statement.simulator.get("globals"):
        return ["a global, or code that it calls, has changed"]
    return []


def _is_of_the_simulator(change: Change, looked_up: Collection[str]) -> bool:
    """Whether a change is to something that a fingerprint covers."""
    match change.path:
        case ("simulator" | "cases", *_) | ("variables", _):
            return True
        case ("define" | "data", name, *_):
            return name in looked_up
    return False
