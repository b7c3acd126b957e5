"""Taking in the results that the user vouches for, as far as they are results of this problem."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from swarmdist.coordinator.history.admission import RepeatFilter, admit_result
from swarmdist.coordinator.history.classify import Trust, Use, classify
from swarmdist.coordinator.history.codes import Codes
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.statuses import Doubt, OddRow, odd_rows
from swarmdist.coordinator.recorder import Recorder
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import shorten
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.axes import bare
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import Key, design_key, flatten
from swarmdist.problem.expression import CONSTANTS
from swarmdist.problem.simulator import Outcome
from swarmdist.problem.variables import Design
from swarmdist.record.fingerprint import matching, names_looked_up
from swarmdist.record.statement import Statement
from swarmdist.record.trust import TABLE

_PRINTED = 1e-5  # relative: by so much a table may have rounded a constant
_REMESHED = 3  # lengths of one output, that show it to have no one length

_Accepted = tuple[PriorResult, list[str]]  # a row, and the columns that their `when` has switched off

log = logging.getLogger("swarmdist")


def take_results(
    recorder: Recorder, parts: CompiledProblem, priors: Sequence[PriorResult], shapes: ShapeCheck, statement: Statement
) -> None:
    """Record them, the failed ones too."""
    if priors:
        _Intake(recorder, parts, priors, shapes, statement).run()


class _Intake:
    def __init__(
        self,
        recorder: Recorder,
        parts: CompiledProblem,
        priors: Sequence[PriorResult],
        shapes: ShapeCheck,
        statement: Statement,
    ) -> None:
        self._recorder = recorder
        self._screen = recorder.screen
        self._evaluator = recorder.screen.evaluator
        self._parts = parts
        self._priors = priors
        self._shapes = shapes
        self._cases = statement.cases
        self._settings = _settings(parts, statement, priors)
        self._own_simulators = matching(statement, (prior.simulator for prior in priors))
        self._left_out: list[str] = []
        needed = self._evaluator.needed
        lengths = {tuple(np.size(prior.outputs.get(name, 0)) for name in needed) for prior in priors if prior.outputs}
        self._is_remeshed = len(lengths) >= _REMESHED

    def run(self) -> None:
        before = self._recorder.ledger.reused
        trust = Trust(is_vouched_for=True, objection=self._objection)
        accepted = []
        for prior in self._without_codes():
            use, placed, reason = classify(prior, self._screen, trust)
            if use is Use.REUSE:
                accepted.append((placed, self._switched_off(prior.x, placed.x)))
            elif reason:
                self._left_out.append(reason)
        odd = odd_rows([prior for prior, _ in accepted], self._evaluator)
        sound = list(self._with_sound_status(accepted, odd))
        repeats = RepeatFilter(self._screen, self._recorder.ledger)
        served = [self._admit(prior) for prior in self._consistent(sound) if repeats.admits(prior)]
        if doubted := [
            (accepted[place][0], odd[place]) for place in sorted(odd) if odd[place].doubt is not Doubt.FAILED
        ]:
            self._settle_by_simulation(doubted)
        log.info("Results: %d taken, and %d that failed.", self._recorder.ledger.reused - before, served.count(False))
        if not all(served) and not any(prior.outputs for prior in self._priors):
            needed = ", ".join(self._evaluator.needed)
            self._warn(
                "results failed", f"Results: every row has failed, or lacks one of {needed}. Check those columns."
            )
        if left_out := self._left_out:
            text = f"Results: {len(left_out)} of {len(self._priors)} left out. The first, {left_out[0]}"
            self._warn("results left out", text)

    def _warn(self, subject: str, text: str) -> None:
        self._recorder.warn([Diagnostic(Topic.PRIOR_RESULTS, text, subject)])

    def _admit(self, prior: PriorResult) -> bool:
        """Returns whether it is a result, and no failure."""
        outputs = dict(prior.outputs or {})
        if not prior.simulator:  # a table's column for a definition is no output
            outputs = {name: value for name, value in outputs.items() if name not in self._parts.definitions.constants}
        if outputs:
            outcome = Outcome("ok", outputs)
        else:
            outcome = Outcome("failed", cause="it is among the earlier results, as failed")
        position = self._evaluator.codec.place(prior.x)[1]
        trial = self._screen.admit(prior.x, position, self._screen.check(prior.x), prior.case)
        self._recorder.note_look_ups(names_looked_up(prior.simulator or ""))
        serves = admit_result(self._recorder, trial, outcome, prior.where, f"{TABLE} {prior.source}")
        if outputs and not serves and not outcome.declined:
            self._left_out.append(f"{prior.where}: {outcome.cause}.")
        return serves

    # Each result by itself

    def _objection(self, given: PriorResult, placed: PriorResult) -> str | None:
        """Why a row is no result of this problem."""
        cause = self._rounding(given.x, placed.x) or self._wrong_case(placed) or self._other_setting(placed)
        is_foreign = placed.simulator not in self._own_simulators
        if not cause and placed.outputs and is_foreign and not placed.case and not self._is_remeshed:
            cause = self._shapes.objection(placed.x, dict(placed.outputs))
        return cause and f"{given.where}: {cause}."

    def _rounding(self, given: Design, placed: Design) -> str | None:
        inactive = self._evaluator.codec.inactive(placed)
        for column, stated, value in _differences(given, placed):
            if column not in inactive and isinstance(value, float):
                return f"the deck cannot hold {column} = {stated}"
        return None

    def _switched_off(self, given: Design, placed: Design) -> list[str]:
        """The columns that their `when` has set to another value than the row has."""
        inactive = self._evaluator.codec.inactive(placed)
        return [column for column, _, _ in _differences(given, placed) if column in inactive]

    def _wrong_case(self, prior: PriorResult) -> str | None:
        if prior.case in (self._cases or [None]):
            return None
        return f"there is no case '{prior.case}'" if prior.case else "it has no column 'case'"

    def _other_setting(self, prior: PriorResult) -> str | None:
        """A column, or a definition of its run, may say that a result is of another load or the like."""
        for name, setting in (self._settings | self._cases.get(prior.case or "", {})).items():
            holder = prior.constants if name in prior.constants else prior.outputs or {}
            if name not in holder or isinstance(holder[name], str | dict):
                continue
            ours, theirs = np.ravel(setting), np.ravel(holder[name])
            if ours.dtype.kind not in "bifc":
                continue
            if ours.size != theirs.size or not np.allclose(ours, theirs, rtol=_PRINTED, atol=0, equal_nan=True):
                return f"its '{name}' is {_listed(theirs)}, and this problem's is {_listed(ours)}"
        return None

    # The results together

    def _without_codes(self) -> Iterator[PriorResult]:
        """The rows, in which one whose output looks like a code for failure has failed."""
        codes = Codes(self._priors, self._evaluator)
        for prior in self._priors:
            found = codes.found_in(prior)
            if not found:
                yield prior
                continue
            if not self._evaluator.failure(prior.x, prior.outputs or {}, prior.case):
                name, code = found
                self._warn(
                    f"results code:{name}",
                    f"Results: {prior.where} has {name} = {code:g}, which looks like a code for failure. Such rows "
                    "were taken as failed. Add it to the simulator's 'failure_values', or delete them.",
                )
            yield replace(prior, outputs=None)

    def _with_sound_status(self, accepted: list[_Accepted], odd: dict[int, OddRow]) -> Iterator[_Accepted]:
        """The rows but for the `odd` ones. One whose status tells of trouble has failed."""
        for place, (prior, columns) in enumerate(accepted):
            if place not in odd:
                yield prior, columns
            elif odd[place].doubt is Doubt.FAILED:
                yield replace(prior, outputs=None), columns

    def _settle_by_simulation(self, doubted: list[tuple[PriorResult, OddRow]]) -> None:
        """Of the rows that would win but for their status, have the best with each word simulated."""
        best_by_word: dict[str, PriorResult] = {}
        for prior, row in sorted(doubted, key=lambda pair: pair[1].standing):
            if row.doubt is Doubt.LEADS and row.standing.passes and not self._evaluator.check(prior.x).violation:
                best_by_word.setdefault(row.word, prior)
        for prior in list(best_by_word.values())[: len(self._evaluator.codec.axes) + 1]:
            self._screen.queue_lacking_cases(prior.x)
        prior, row = doubted[0]
        self._warn(
            "results status",
            f"Results: {len(doubted)} of {len(self._priors)} are not trusted, since their status is not known to be "
            f"sound. The first, {prior.where}, has '{shorten(row.word, 40)}'. The best that would win is simulated "
            "again. If they are sound, make their status 'ok'.",
        )

    def _consistent(self, accepted: list[_Accepted]) -> Iterator[PriorResult]:
        """Those that agree with each other, the failures last."""
        accepted = sorted(accepted, key=lambda pair: (pair[0].outputs is None, bool(pair[1])))
        firsts: dict[Key, PriorResult] = {}
        rivals = []  # of each: an earlier row with other outputs for the same design
        for prior, _ in accepted:
            first = firsts.setdefault((design_key(prior.x), prior.case), prior)
            rivals.append(first if self._contradict(prior, first) else None)
        felt = {column for (_, columns), rival in zip(accepted, rivals, strict=True) if rival for column in columns}
        for (prior, columns), rival in zip(accepted, rivals, strict=True):
            if column := next((column for column in columns if column in felt), None):
                self._left_out.append(
                    f"{prior.where}: the 'when' of '{column}' is false, yet it has another value than this study would "
                    "give it then, and the outputs depend on that."
                )
            elif rival:
                self._left_out.append(
                    f"{prior.where}: {rival.where} has other outputs for the same design, and those count. If the "
                    "simulator is noisy, set noisy = true."
                )
            else:
                yield prior

    def _contradict(self, one: PriorResult, other: PriorResult) -> bool:
        if self._screen.noisy or not one.outputs or not other.outputs:
            return False
        return not all(
            np.array_equal(one.outputs.get(name, ""), other.outputs.get(name, "")) for name in self._evaluator.needed
        )


def _settings(parts: CompiledProblem, statement: Statement, priors: Sequence[PriorResult]) -> dict[str, Any]:
    """The constants that outputs may depend on: all but those that only the objective and the constraints use."""
    definitions, simulator = parts.definitions, statement.simulator
    in_expressions = definitions.reach(name for expression in parts.expressions for name in expression.names)
    in_simulator = {*simulator.get("define", ()), *simulator.get("given", ())}
    in_simulator.update(name for prior in priors for name in names_looked_up(prior.simulator or ""))
    values = dict(definitions.constants)
    values |= {name: definitions.constant(expression) for name, expression in definitions.expressions.items()}
    names = values.keys() - (in_expressions - in_simulator) - CONSTANTS.keys() - definitions.varying
    return {name: bare(values[name]) for name in sorted(names) if not isinstance(values[name], dict | None)}


def _differences(given: Design, placed: Design) -> Iterator[tuple[str, Any, Any]]:
    """Each column in which a design has another value than was given for it, with both values."""
    stated_values = flatten(given)
    for column, value in flatten(placed).items():
        stated = stated_values.get(column)
        is_blank = stated is None or stated != stated
        are_numbers = isinstance(value, float) and isinstance(stated, int | float)
        if not is_blank and stated != value and not (are_numbers and math.isclose(value, stated, rel_tol=1e-9)):  # type: ignore[arg-type]
            yield column, stated, value


def _listed(values: Any) -> str:
    return shorten(", ".join(f"{value:g}" for value in values[:9]), 40)
