"""Taking in the results that the user vouches for, as far as they are results of this problem."""

import logging
import math
from collections import ChainMap, Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from swarmdist.coordinator.history.admission import admit_result
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.statement import Statement
from swarmdist.coordinator.history.warm_start_files import Earlier
from swarmdist.coordinator.recorder import Recorder
from swarmdist.coordinator.screen import Screen
from swarmdist.errors import InputError, shorten
from swarmdist.problem.axes import bare
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import Key, design_key, flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.expression import CONSTANTS
from swarmdist.problem.simulator import Outcome
from swarmdist.problem.variables import Design
from swarmdist.reading.gaps import likely_codes
from swarmdist.record.fingerprint import matching, names_looked_up

_PRINTED = 1e-5  # relative: by so much a table may have rounded a constant
_REMESHED = 3  # lengths of one output, that show it to have no one length

log = logging.getLogger("swarmdist")


class RepeatFilter:
    """Tells a noisy simulator's repeats from copies of them, as in a run and its export, or a file given twice.

    Equal outputs within one source are repeats, since counts and rounded values do recur.
    """

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._seen: dict[Key, dict[int, Counter[int]]] = {}  # by design and by outputs: how often in each source

    def admits(self, x: Design, earlier: Earlier) -> bool:
        """Whether the design is new to the run, or this is a further result of one that was admitted here."""
        screen, key = self._screen, (design_key(x), earlier.case)
        if not (screen.noisy and earlier.outputs) or (screen.knows_case(x, earlier.case) and key not in self._seen):
            return not screen.knows_case(x, earlier.case)
        values = (np.ravel(earlier.outputs.get(name, "")).tolist() for name in screen.evaluator.needed)
        counts = self._seen.setdefault(key, {}).setdefault(hash(tuple(map(tuple, values))), Counter())
        most = max(counts.values(), default=0)
        counts[earlier.source] += 1
        return counts[earlier.source] > most


def _settings(parts: CompiledProblem, simulator: Mapping[str, Any], results: Sequence[Earlier]) -> dict[str, Any]:
    """The constants that outputs may depend on: all but those that only the objective and the constraints use."""
    definitions = parts.definitions
    used = definitions.reach(name for expression in parts.expressions for name in expression.names)
    looked_up = {name for earlier in results for name in names_looked_up(earlier.simulator or "")}
    judging = used - {*simulator.get("define", ()), *simulator.get("given", ()), *looked_up}
    values = definitions.constants | {name: definitions.constant(own) for name, own in definitions.expressions.items()}
    names = values.keys() - judging - CONSTANTS.keys() - definitions.varying
    return {name: bare(values[name]) for name in sorted(names) if not isinstance(values[name], dict | None)}


def _other_setting(settings: dict[str, Any], earlier: Earlier) -> str | None:
    """A column, or a definition of its run, that says that a result is of another load or the like."""
    stated = ChainMap(dict(earlier.constants), cast(dict[str, Any], earlier.outputs or {}))
    for name in (name for name in settings if name in stated and not isinstance(stated[name], str | dict)):
        own, given = np.ravel(settings[name]), np.ravel(stated[name])
        if own.dtype.kind in "bifc" and (own.size != given.size or not np.allclose(own, given, _PRINTED, 0, True)):
            values = (shorten(", ".join(f"{value:g}" for value in each[:9]), 40) for each in (given, own))
            return "its '{}' is {}, and this problem's is {}.".format(name, *values)
    return None


def _without_codes(recorder: Recorder, results: Sequence[Earlier]) -> Iterator[Earlier]:
    """A row whose output looks like a code for failure has failed."""
    evaluator, codes = recorder.screen.evaluator, {}
    for name in evaluator.needed:
        known = (np.ravel(own.outputs[name]) for own in results if own.outputs and name in own.outputs)
        ends = [[own.min(), np.median(own), own.max()] for own in known if own.dtype.kind == "f"]
        codes[name] = likely_codes(np.ravel(ends)) if ends else []
    for earlier in results:
        outputs = earlier.outputs or {}
        found = [(name, code) for name, own in codes.items() for code in own if np.any(outputs.get(name) == code)]
        if found and not evaluator.failure(earlier.x, outputs, earlier.case):
            text = (
                f"Results: {earlier.where} has {found[0][0]} = {found[0][1]:g}, which looks like a code for failure. "
                "Such rows were taken as failed. Add it to the simulator's 'failure_values', or delete them."
            )
            recorder.warn([(f"results code:{found[0][0]}", text)])
        yield replace(earlier, outputs=None) if found else earlier


def _differ(evaluator: Evaluator, one: Earlier, other: Earlier) -> bool:
    a, b = one.outputs, other.outputs
    return bool(a and b and not all(np.array_equal(a.get(name, ""), b.get(name, "")) for name in evaluator.needed))


def _changes(evaluator: Evaluator, earlier: Earlier, x: Design) -> tuple[list[str], list[str]]:
    """The columns that the deck has rounded, and those that their conditions have put to rest at other values."""
    stated, resting = flatten(earlier.x), evaluator.codec.resting(x)
    changed = []
    for name, value in flatten(x).items():
        own = stated.get(name, value)
        if own != value and not (
            isinstance(value, float) and isinstance(own, int | float) and math.isclose(value, own, rel_tol=1e-9)
        ):
            changed += [name] * (own == own and own is not None and (name in resting or isinstance(value, float)))
    return [name for name in changed if name not in resting], [name for name in changed if name in resting]


def _own_results(
    recorder: Recorder, settings: dict[str, Any], results: Sequence[Earlier], left_out: list[str]
) -> Iterator[Earlier]:
    """Those that are of a design of this problem, and agree with each other. The failures come last."""
    evaluator, placed, cases = recorder.screen.evaluator, [], recorder.ledger.problem.get("cases", {})
    for earlier in results:
        try:
            x = evaluator.codec.place(earlier.x)[0]
        except InputError as error:
            left_out.append(f"{earlier.where}: {error}")
            continue
        rounded, rested = _changes(evaluator, earlier, x)
        if rounded:
            left_out.append(f"{earlier.where}: the deck cannot hold {rounded[0]} = {flatten(earlier.x)[rounded[0]]}.")
        elif earlier.case not in (cases or [None]):
            lack = f"there is no case '{earlier.case}'" if earlier.case else "it has no column 'case'"
            left_out.append(f"{earlier.where}: {lack}.")
        elif cause := _other_setting(settings | cases.get(earlier.case or "", {}), earlier):
            left_out.append(f"{earlier.where}: {cause}")
        else:
            placed.append((replace(earlier, x=x), rested))
    placed.sort(key=lambda pair: (pair[0].outputs is None, bool(pair[1])))
    twins: dict[Key, Earlier] = {}
    clashes = [
        not recorder.screen.noisy and _differ(evaluator, own, twins.setdefault((design_key(own.x), own.case), own))
        for own, _ in placed
    ]
    felt = {name for (_, rested), clash in zip(placed, clashes, strict=True) for name in rested if clash}
    for (earlier, rested), clash in zip(placed, clashes, strict=True):
        if name := next((name for name in rested if name in felt), None):
            left_out.append(
                f"{earlier.where}: the 'when' of '{name}' is false, yet it has another value than this study would "
                "give it then, and the outputs depend on that."
            )
        elif clash:
            twin = twins[design_key(earlier.x), earlier.case]
            left_out.append(
                f"{earlier.where}: {twin.where} has other outputs for the same design, and "
                "those count. If the simulator is noisy, set noisy = true."
            )
        else:
            yield earlier


def take_results(
    recorder: Recorder, parts: CompiledProblem, results: Sequence[Earlier], shapes: ShapeCheck, statement: Statement
) -> None:
    """Record them, the failed ones too."""
    screen, evaluator, before = recorder.screen, recorder.screen.evaluator, recorder.ledger.reused
    left_out: list[str] = []
    failed, taken = 0, RepeatFilter(screen)
    settings = _settings(parts, statement["simulator"], results) if results else {}
    own = matching(statement, (earlier.simulator for earlier in results))
    sizes = {tuple(np.size(row.outputs.get(name, 0)) for name in evaluator.needed) for row in results if row.outputs}
    for earlier in _own_results(recorder, settings, list(_without_codes(recorder, results)), left_out):
        x, outputs = earlier.x, None if earlier.outputs is None else dict(earlier.outputs)
        if (
            outputs
            and earlier.simulator not in own
            and not earlier.case
            and len(sizes) < _REMESHED
            and (cause := shapes.objection(x, outputs))
        ):
            left_out.append(f"{earlier.where}: {cause}.")
        elif taken.admits(x, earlier):
            if outputs and not earlier.simulator:  # a table's column for a definition is no output
                outputs = {name: value for name, value in outputs.items() if name not in parts.definitions.constants}
            outcome = (
                Outcome("ok", outputs)
                if outputs
                else Outcome("failed", cause="it is among the earlier results, as failed")
            )
            trial = screen.admit(x, evaluator.codec.place(x)[1], screen.check(x), earlier.case)
            recorder.note_look_ups(names_looked_up(earlier.simulator or ""))
            if not admit_result(recorder, trial, outcome, earlier.where):
                failed += 1
                left_out += [f"{earlier.where}: {outcome.cause}."] * bool(outputs and not outcome.declined)
    if results:
        log.info("Results: %d taken, and %d that failed.", recorder.ledger.reused - before, failed)
    if failed and not any(earlier.outputs for earlier in results):
        text = f"Results: every row has failed, or lacks one of {', '.join(evaluator.needed)}. Check those columns."
        recorder.warn([("results failed", text)])
    if left_out:
        text = f"Results: {len(left_out)} of {len(results)} left out. The first, {left_out[0]}"
        recorder.warn([("results left out", text)])
