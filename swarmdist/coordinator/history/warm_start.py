"""Beginning from earlier results and from the user's own designs."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from swarmdist.coordinator.history.admission import RepeatFilter, admit_result
from swarmdist.coordinator.history.classify import Classification, Trust, Use, classify, has_declared_failure, serves
from swarmdist.coordinator.history.given import Given
from swarmdist.coordinator.history.not_reused import why_not_reused
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.standings import Standing, along_the_front, standings
from swarmdist.coordinator.history.vouched import take_results
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.simulator import Outcome
from swarmdist.record.fingerprint import matching, names_looked_up
from swarmdist.record.statement import Statement
from swarmdist.record.trust import WARM_START
from swarmdist.swarm.interface import TrainingResult

log = logging.getLogger("swarmdist")


class WarmStartPlan:
    """What is done with each design of a warm start."""

    def __init__(self, screen: Screen, priors: Sequence[PriorResult], simulators: set[str]) -> None:
        """`simulators` are the fingerprints that stand for this one."""
        self._screen = screen
        self._evaluator = screen.evaluator
        trust = Trust(simulators=simulators, coarse_source=self._coarse_source(priors, simulators))
        classified = [classify(prior, screen, trust) for prior in priors]

        self.reusable: list[PriorResult] = []
        self.outside: list[PriorResult] = []  # results of this simulator that lie outside this study
        self.coarse: list[PriorResult] = []
        self.left_out: list[str] = []  # the reasons
        exact = []  # the reusable ones and those outside, in their order
        designs = []
        for use, prior, reason in classified:
            if use is Use.REUSE:
                self.reusable.append(prior)
                exact.append(prior)
            elif use is Use.TRAIN and prior.simulator in simulators:
                self.outside.append(prior)
                exact.append(prior)
            elif use is Use.TRAIN:
                self.coarse.append(prior)
            elif use is Use.SIMULATE:
                designs.append(prior)
            elif reason:
                self.left_out.append(reason)

        self.former_best = self._best(exact or self.coarse) if screen.search.takes_training else None
        self.starts = self._users_designs(designs)
        if not self.coarse:
            self.starts += self._worth_simulating([prior for prior in designs if prior.simulator])
        elif not exact:
            self.starts += self._former_best_if_in_study(classified)

    def _users_designs(self, designs: list[PriorResult]) -> list[PriorResult]:
        """Those that come from no simulator, the best first."""
        given = [prior for prior in designs if not prior.simulator]
        return [prior for prior, _ in self._ranked(given)]

    def _former_best_if_in_study(self, classified: list[Classification]) -> list[PriorResult]:
        """The coarse model's best design, to be simulated first. Nothing if this study does not have it."""
        return [each.prior for each in classified if each.prior is self.former_best and not each.reason]

    def _ranked(self, priors: list[PriorResult]) -> list[tuple[PriorResult, Standing]]:
        """The best first. Equals keep their order."""
        return sorted(zip(priors, standings(priors, self._evaluator), strict=True), key=lambda pair: pair[1])

    def _coarse_source(self, priors: Sequence[PriorResult], simulators: set[str]) -> int | None:
        """The last source from another simulator, if it has enough results for a model and the search can use one."""
        evaluator = self._evaluator
        if not self._screen.search.takes_training or evaluator.several:
            return None
        foreign = [
            replace(prior, x=evaluator.codec.gathered(prior.x))
            for prior in priors
            if prior.simulator and prior.simulator not in simulators and not prior.moved
        ]
        foreign = [prior for prior in foreign if serves(prior, evaluator)]
        if not foreign:
            return None
        source = foreign[-1].source
        sound = [prior for prior in foreign if prior.source == source and not has_declared_failure(prior, evaluator)]
        is_enough = len({design_key(prior.x) for prior in sound}) > len(evaluator.codec.axes)
        return source if is_enough else None

    def _best(self, priors: list[PriorResult]) -> PriorResult | None:
        """The one that its own run recommended, or else the one that fares best here."""
        recommended = [prior for prior in priors if prior.was_best]
        if recommended:
            return recommended[-1]
        return self._ranked(priors)[0][0] if priors else None

    def _worth_simulating(self, priors: list[PriorResult]) -> list[PriorResult]:
        """Of results that can neither be reused nor train, only the best few are taken: each costs a simulation."""
        evaluator = self._evaluator
        reused = {design_key(prior.x) for prior in self.reusable}
        ranked = self._ranked(priors[::-1])  # of equals, a search's later design is likelier to be good
        distinct: dict[Key, tuple[PriorResult, Standing]] = {}
        for prior, standing in ranked:
            if design_key(prior.x) not in reused:
                distinct.setdefault(design_key(prior.x), (prior, standing))
        designs = [prior for prior, _ in distinct.values()]
        most = 2 * len(evaluator.codec.axes) + 2
        if front := along_the_front([standing for _, standing in distinct.values()], most):
            return [designs[place] for place in front]
        # Its own run may have known more of it, such as its corners or its mean under noise.
        recommended = {design_key(prior.x) for prior, standing in ranked if prior.was_best and standing.passes}
        designs.sort(key=lambda prior: design_key(prior.x) not in recommended)
        return designs[: 1 if evaluator.cases else most]

    def training_results(self) -> list[TrainingResult]:
        outside = [TrainingResult(prior.x, prior.outputs or {}, prior.case) for prior in self.outside]
        coarse = [TrainingResult(prior.x, prior.outputs or {}, prior.case, is_coarse=True) for prior in self.coarse]
        return outside + coarse


def warm_start(
    recorder: Recorder, given: Given, statement: Statement, accept_changes: bool, shapes: ShapeCheck
) -> None:
    """Reuse the outputs that came from this very simulator, train on others, and queue designs to simulate first."""
    screen = recorder.screen
    recorder.warn(given.warnings)
    take_results(recorder, given.parts, given.results, shapes, statement)
    simulators = _own_simulators(recorder, given.designs, statement, accept_changes)
    plan = WarmStartPlan(screen, given.designs, simulators)
    recorder.warn(_inherited_warnings(plan.reusable, statement))
    reused = _reuse(recorder, plan.reusable)
    if not plan.coarse:
        queue_start(recorder)
    queued = _queue_designs(screen, plan.starts)
    if plan.coarse:  # its best design comes first
        queue_start(recorder)
    screen.queue_unfinished()
    if plan.former_best:
        screen.search.train(plan.former_best.x, plan.training_results())
    recorder.sync()
    if given.designs:
        sentences = _what_was_done(plan, reused, queued)
        if not reused:
            sentences += why_not_reused(given.designs, plan.reusable, screen, statement, simulators)
        log.info("%s", recorder.secrets.mask(" ".join(sentences)))
    if plan.left_out:
        text = (
            f"Warm start: {len(plan.left_out)} of {len(given.designs)} designs left out. The first, {plan.left_out[0]}"
        )
        recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, "left out")])


def _own_simulators(
    recorder: Recorder, priors: Sequence[PriorResult], statement: Statement, accept_changes: bool
) -> set[str]:
    """The fingerprints under which a result is one of this simulator."""
    simulators = matching(statement, (prior.simulator for prior in priors))
    opaque = statement.simulator.get("opaque")
    if not opaque or accept_changes:
        return simulators
    if simulators:
        text = (
            f"Warm start: no result is reused, since the simulator's '{opaque[0]}' cannot be fingerprinted. If it "
            "is the same, add --accept-changes, or give the simulator a text attribute 'fingerprint'."
        )
        recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, "not reused")])
    return set()


def _inherited_warnings(reused: list[PriorResult], statement: Statement) -> Iterator[Diagnostic]:
    """What was doubtful about results stays so when they are reused."""
    simulators = {prior.simulator for prior in reused}
    if statement.has_state and simulators - matching(statement, simulators, with_state=True):
        text = (
            "Reused results come from a run that did not record the simulator's state. If that was different, start "
            "anew without them."
        )
        yield Diagnostic(Topic.REUSED, text, "state")
    for where, warnings in {prior.where: prior.warnings for prior in reused}.items():
        for warning in warnings:
            if warning.is_about_results:
                text = f"Reused results come from {where}, which warned: {warning.text}"
                yield Diagnostic(Topic.REUSED, text, warning.text)


def _reuse(recorder: Recorder, priors: Sequence[PriorResult]) -> int:
    """Returns how many were new to the run."""
    screen, before = recorder.screen, recorder.ledger.reused
    repeats = RepeatFilter(screen, recorder.ledger)
    for prior in filter(repeats.admits, priors):
        position = screen.evaluator.codec.place(prior.x)[1]
        trial = screen.admit(prior.x, position, screen.evaluator.check(prior.x), prior.case)
        recorder.note_look_ups(names_looked_up(prior.simulator or ""))
        admit_result(
            recorder, trial, Outcome("ok", dict(prior.outputs or {})), prior.where, f"{WARM_START} {prior.source}"
        )
    return recorder.ledger.reused - before


def _queue_designs(screen: Screen, priors: Sequence[PriorResult]) -> int:
    """Returns how many were new to the run."""
    before = len(screen.context.starts)
    for prior in priors:
        if not screen.knows(prior.x):
            screen.context.starts.append(screen.queue_design(prior.x))
    return len(screen.context.starts) - before


def queue_start(recorder: Recorder) -> None:
    """Have the baseline simulated first, if the variables state one."""
    screen = recorder.screen
    x = screen.evaluator.codec.start()
    if x is None or screen.knows(x):
        return
    cheap = screen.check(x)
    if not (cheap.violation and screen.enabled):
        screen.context.starts.append(screen.queue_design(x, cheap))
        return
    broken = [margin.constraint for margin in screen.evaluator.margins(x, cheap) if not margin.met]
    name = broken[0] if broken else "the objective's domain"
    text = f'The start breaks "{name}", so it is not simulated. Correct one of the two.'
    recorder.warn([Diagnostic(Topic.START, text)])


def _what_was_done(plan: WarmStartPlan, reused: int, queued: int) -> list[str]:
    sentences = [f"Warm start: {reused} results reused, {queued} designs to simulate first."]
    if plan.outside:
        sentences.append(f"{len(plan.outside)} results outside this study guide the search.")
    if plan.coarse:
        sentences.append(f"{len(plan.coarse)} results of another simulator guide the search.")
    moved = [prior for prior in plan.starts if prior.moved]
    if moved and reused:
        sentences.append(f"In {moved[0].where}, {moved[0].moved}. The best such designs are simulated again.")
    return sentences
