"""What becomes of an earlier result, whether it comes from this run's journal, a warm start, or a table."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from swarmdist.coordinator.screen import Screen
from swarmdist.errors import EvaluationError, InputError
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.evaluator import Evaluator


class Use(Enum):
    REUSE = "reuse"  # it is a result of this run, or a failure that is not tried again
    TRAIN = "train"  # the models learn from it, but it cannot be recommended
    SIMULATE = "simulate"  # only its design is of use
    REJECT = "reject"


class Classification(NamedTuple):
    use: Use
    prior: PriorResult  # with its design as this study has it
    reason: str | None = None  # why it is left out, if the user should hear of that


def _no_objection(prior: PriorResult, placed: PriorResult) -> str | None:
    return None


@dataclass(frozen=True)
class Trust:
    """How far the results of one source are believed."""

    is_vouched_for: bool = False  # by the user or by this run's journal. A failure is then believed too.
    simulators: Collection[str] = ()  # the fingerprints that stand for this very simulator
    coarse_source: int | None = None  # the source whose results are those of a coarse model
    objection: Callable[[PriorResult, PriorResult], str | None] = _no_objection  # to one as given, and as placed


def classify(prior: PriorResult, screen: Screen, trust: Trust, is_unfinished: bool = False) -> Classification:
    """`is_unfinished` says that its attempt was cut short."""
    evaluator = screen.evaluator
    placed, fault = _placed(prior, evaluator)
    if trust.is_vouched_for and not is_unfinished:
        fault = fault or trust.objection(prior, placed)
        return Classification(Use.REJECT if fault else Use.REUSE, placed, fault)

    fault = fault or _cheap_fault(placed, screen)
    if prior.simulator in trust.simulators:
        return _classify_ours(placed, screen, fault)
    is_coarse = prior.source == trust.coarse_source and _has_result(placed, evaluator)
    if is_coarse and not has_declared_failure(placed, evaluator):
        return Classification(Use.TRAIN, placed, fault)
    return _as_design(placed, fault)


def _classify_ours(prior: PriorResult, screen: Screen, fault: str | None) -> Classification:
    """Classify a result of this very simulator. With a `fault`, its design lies outside this study."""
    evaluator = screen.evaluator
    if has_declared_failure(prior, evaluator):
        return Classification(Use.REJECT, prior, fault)
    has_result = _has_result(prior, evaluator)
    if not fault and (has_result or _was_ruled_out_by_a_stage(prior, evaluator)):
        return Classification(Use.REUSE, prior)
    if has_result and screen.search.takes_training:
        return Classification(Use.TRAIN, prior)
    return _as_design(prior, fault)


def _as_design(prior: PriorResult, fault: str | None) -> Classification:
    """Classify a result whose outputs are of no use."""
    return Classification(Use.REJECT if fault else Use.SIMULATE, prior, fault)


def _is_as_simulated(prior: PriorResult) -> bool:
    """Whether a known simulator gave its outputs, for the very design that it has now."""
    return bool(prior.simulator) and not prior.moved


def _has_result(prior: PriorResult, evaluator: Evaluator) -> bool:
    return _is_as_simulated(prior) and serves(prior, evaluator)


def _placed(prior: PriorResult, evaluator: Evaluator) -> tuple[PriorResult, str | None]:
    """A result with its design as this study has it, or with the reason why that is none of its designs."""
    try:
        return replace(prior, x=evaluator.codec.place(prior.x)[0]), None
    except InputError as error:
        return replace(prior, x=evaluator.codec.gathered(prior.x)), f"{prior.where}: {error}"


def _cheap_fault(prior: PriorResult, screen: Screen) -> str | None:
    if not screen.knows(prior.x) and screen.check(prior.x).violation and screen.enabled:
        return f"{prior.where}: it breaks a cheap constraint."
    return None


def has_declared_failure(prior: PriorResult, evaluator: Evaluator) -> bool:
    """Whether it fails by a condition or a code that this study declares."""
    return bool(prior.outputs and evaluator.failure(prior.x, prior.outputs, prior.case))


def _was_ruled_out_by_a_stage(prior: PriorResult, evaluator: Evaluator) -> bool:
    """Whether it lacks the outputs of later stages, and breaks a limit by those that it has."""
    if not _is_as_simulated(prior):
        return False
    is_of_our_case = prior.case in evaluator.cases if evaluator.cases else prior.case is None
    if not (prior.outputs and is_of_our_case and evaluator.lacks(prior.outputs, prior.case)):
        return False
    return evaluator.known_violation(prior.x, dict(prior.outputs), prior.case) > 0


def serves(prior: PriorResult, evaluator: Evaluator) -> bool:
    """Whether its outputs are enough for this problem."""
    if not prior.outputs:
        return False
    if evaluator.cases:  # one case cannot be assessed
        return all(name in prior.outputs for name in evaluator.needed)
    try:
        evaluator.assess(prior.x, prior.outputs)
    except EvaluationError:
        return False
    return True
