"""What is odd about a result, beside its peers. Any result can be asked about, and the answer holds no wording.

With `final` no more results will come, so less evidence must do.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmdist.coordinator.watchers.odd_signs import (
    Classes,
    breaks_agreement,
    is_plateau,
    is_wild,
    lies_on_trend,
    tells_of_failed_solve,
    whole_length,
)
from swarmdist.coordinator.watchers.peers import ANY_NUMBER, Peers, Series, Trait
from swarmdist.diagnostics import Topic
from swarmdist.errors import InputError
from swarmdist.failure_signs import likely_codes, tells_of_failure, tells_of_solving, tells_of_trouble
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of

_MOST_COMPARED = 100  # results of one kind, whose trend is followed
# A log may be shorter by so many matches, or by this share of them, since iterations do vary.
_FEW_MATCHES = 2
_FEW_MATCHES_SHARE = 0.1


@dataclass(frozen=True)
class MissingFile:
    output: str
    file: str


@dataclass(frozen=True)
class ShortArray:
    output: str
    length: int
    whole_length: int


@dataclass(frozen=True)
class EarlyEnd:
    output: str
    end: float
    whole_end: float


@dataclass(frozen=True)
class FewMatches:
    output: str
    count: int
    whole_count: int


@dataclass(frozen=True)
class OddWord:
    output: str
    word: str | float
    usual: str | float | None  # what sound results have, if that is one fixed word


@dataclass(frozen=True)
class MissingOutput:
    output: str


@dataclass(frozen=True)
class TroubleOutput:
    """An output that the others lack, and whose name tells of trouble."""

    output: str


@dataclass(frozen=True)
class TroubleInLog:
    kind: str  # the line without its numbers
    line: str


@dataclass(frozen=True)
class FarValue:
    output: str
    value: float
    low: float  # the range of the other values
    high: float


@dataclass(frozen=True)
class Code:
    """A value that stands for failure, by all appearances."""

    output: str
    value: float


Oddity = (
    MissingFile
    | ShortArray
    | EarlyEnd
    | FewMatches
    | OddWord
    | MissingOutput
    | TroubleOutput
    | TroubleInLog
    | FarValue
    | Code
)


class Examiner:
    def __init__(self, peers: Peers, evaluator: Evaluator, ledger: Ledger) -> None:
        self._peers = peers
        self._evaluator = evaluator
        self._ledger = ledger
        self._needed = evaluator.needed
        self._reals = [name for name, variable in evaluator.codec.axes.items() if not variable.levels]
        self._is_read: dict[tuple[int, str, float], bool] = {}

    def _design(self, simulation: int) -> Design:
        return flatten(self._ledger.simulations[simulation - 1].x)

    # Traits

    def plain_failures(self, trait: Trait, value: Any) -> list[Oddity]:
        """What says outright that the results with some value of a trait have failed."""
        if trait.topic is Topic.ODD_WORD and tells_of_failed_solve(trait.output, value, trait.classes):
            return [_odd_word(trait, value)]
        if trait.topic is Topic.ODD_LOG:
            lines = self._peers.log_lines
            return [TroubleInLog(kind, lines[kind]) for kind in sorted(value) if tells_of_failure(lines[kind])]
        return []

    def odd_trait(self, trait: Trait, value: Any, final: bool) -> Oddity | None:
        """What is odd about the results with some value of a trait, beside the others."""
        if len(trait.classes) < 2:
            return None
        match trait.topic:
            case Topic.ODD_END:
                return self._early_end(trait, value, final)
            case Topic.ODD_FILES:
                return self._missing_file(trait, value, final)
            case Topic.ODD_OUTPUT:
                return _odd_outputs(trait, value, final)
        oddity = self._ambiguous(trait, value, final)
        return None if oddity and self._continues_the_others(trait, value) else oddity

    def _ambiguous(self, trait: Trait, value: Any, final: bool) -> Oddity | None:
        """An oddity that another mesh or another regime might explain."""
        match trait.topic:
            case Topic.ODD_LENGTH:
                return self._short_array(trait, value, final)
            case Topic.ODD_LOG:
                return self._trouble_in_log(trait, value)
            case Topic.ODD_MATCHES:
                return _few_matches(trait, value, final)
            case _:
                return _odd_word(trait, value) if breaks_agreement(trait.output, value, trait.classes) else None

    def _continues_the_others(self, trait: Trait, value: Any) -> bool:
        """Whether the outputs run on smoothly where the results with some value of a trait meet the usual ones.

        They do across a change of mesh. They jump where a solve has broken off.
        """
        is_count = trait.topic in (Topic.ODD_LENGTH, Topic.ODD_MATCHES)
        others = [other for other in trait.classes if other != value]
        usual = max(others) if is_count else max(others, key=lambda other: len(trait.classes[other]))
        case = self._ledger.simulations[trait.classes[value][-1] - 1].case
        odd_ids, odd_places = self._places(trait.classes[value], case)
        usual_ids, usual_places = self._places(trait.classes[usual], case)
        if not odd_ids or len(usual_ids) < 2:
            return False
        distances = np.linalg.norm(odd_places[:, None] - usual_places[None], axis=2)
        nearest = int(distances.min(axis=1).argmin())
        for output in self._needed:
            for side in self._peers.extremes[output].sides():
                by_id = dict(zip(side.ids.tolist(), side.values.tolist(), strict=True))
                usual_values = np.array([by_id.get(number, 0.0) for number in usual_ids])
                if not lies_on_trend(odd_places[nearest], by_id.get(odd_ids[nearest], 0.0), usual_places, usual_values):
                    return False
        return True

    def _places(self, simulations: list[int], case: str | None) -> tuple[list[int], Array]:
        """The latest of some simulations that are of one case and within the bounds, and their positions."""
        positions = {}
        for number in simulations[-_MOST_COMPARED:]:
            simulation = self._ledger.simulations[number - 1]
            if simulation.case == case:
                with contextlib.suppress(InputError):
                    positions[number] = self._evaluator.codec.place(simulation.x)[1]
        return list(positions), np.array(list(positions.values()))

    def _early_end(self, trait: Trait, end: float, final: bool) -> EarlyEnd | None:
        """This is for an axis such as the time, where the steps adapt and so its length says nothing."""
        if len(self._peers.lengths(trait.output, trait.case)) < 2:
            return None
        whole = whole_length(end, trait.classes, final)
        if not whole or whole != float(f"{whole:.4g}"):  # an end that someone has set is a round number
            return None
        return EarlyEnd(trait.output, end, whole)

    def _missing_file(self, trait: Trait, files: tuple[str, ...], final: bool) -> MissingFile | None:
        by_count: dict[int, list[int]] = defaultdict(list)
        for others, ids in trait.classes.items():
            by_count[len(others)] += ids
        all_files = max(trait.classes, key=lambda others: (len(others), len(trait.classes[others])))
        is_piled = len(by_count) == 2 or whole_length(len(files), by_count, final)
        if not (set(files) < set(all_files) and is_piled) or self._follows_variable(by_count):
            return None
        missing = [file for file in all_files if file not in files]
        return MissingFile(trait.output, missing[0])

    def _short_array(self, trait: Trait, length: int, final: bool) -> ShortArray | None:
        whole = whole_length(length, trait.classes, final)
        if not whole or self._follows_variable(trait.classes):
            return None
        return ShortArray(trait.output, length, whole)

    def _follows_variable(self, by_length: Classes) -> bool:
        """Whether each length goes with one value of a variable, such as the number of ribs."""
        designs = [(length, self._design(number)) for length, ids in by_length.items() for number in ids]
        _, first = designs[0]
        for column in first:
            pairs = {(length, x.get(column)) for length, x in designs}
            if all(type(value) is int and 0 <= length - value <= 1 for length, value in pairs):
                return True  # it counts the elements, or the spaces between them
            values = {value for _, value in pairs}
            if len(by_length) > 2 and len(by_length) == len(pairs) == len(values):
                return True
        return False

    def _trouble_in_log(self, trait: Trait, kinds: frozenset[str]) -> TroubleInLog | None:
        unusual = kinds - frozenset.intersection(*trait.classes)
        for kind in sorted(unusual):
            line = self._peers.log_lines[kind]
            if not tells_of_failure(line):  # else it is among the plain failures
                return TroubleInLog(kind, line)
        return None

    # Values

    def far_value(self, output: str, side: Series, simulation: int, value: float, final: bool) -> FarValue | None:
        """What is odd about a result's value on one side of an output's extremes: it is a plateau, or wild."""
        if output not in self._needed and not tells_of_solving(output):
            return None
        others = side.values[side.values != value]
        if not (final and self._is_flat(output, side, value)):
            furthest = self._peers.extremes[output].furthest()
            if value not in furthest or not is_wild(value, furthest):
                return None
            others = others[np.abs(others) <= abs(value) / 2]
        if output in self._needed and not self._is_value_read(simulation, output, value):
            return None
        return FarValue(output, value, *_range_of(others if others.size else side.values))

    def _is_flat(self, output: str, side: Series, value: float) -> bool:
        """Whether a whole region of designs has this very value, as where a solver gives up with a default."""
        sharing = side.ids[side.values == value].tolist()
        if not is_plateau(value, side.values) or not self._fills_region(sharing):
            return False
        if value == 0 and self._limits_at_zero():  # an excess over a limit is 0 wherever that is met
            return False
        # Each array must have it throughout. A field may well be 0 at a support.
        extremes = self._peers.extremes[output].both().values
        return int(np.count_nonzero(extremes == value)) >= 2 * len(sharing)

    def _fills_region(self, simulations: list[int]) -> bool:
        """Whether some designs differ in every real variable. An optimum does not, though others may tie with it."""
        designs = [self._design(number) for number in simulations]
        return bool(self._reals) and all(len({x.get(name) for x in designs}) > 1 for name in self._reals)

    def _limits_at_zero(self) -> bool:
        """Whether the best design stands exactly on a limit, as where an output is the excess over one."""
        return any(margin.margin == 0 and margin.simulated for margin in self._ledger.verdicts.ranking.margins)

    # Codes

    def codes(self) -> Iterator[tuple[int, Code]]:
        """Yield every code that the objective or a constraint would read, with its simulation."""
        for output in self._needed:
            extremes = self._peers.extremes[output]
            if not extremes.has_made_up:
                continue
            ids, values = extremes.both()
            for code in likely_codes(values):
                holders = list(dict.fromkeys(ids[values == code].tolist()))
                if len(holders) == self._peers.count and (values != code).any():
                    continue  # every result has it among other values, as with a null of an antenna's pattern
                for simulation in holders:
                    if self._is_value_read(simulation, output, code):
                        yield simulation, Code(output, code)

    def _is_value_read(self, simulation: int, output: str, value: float) -> bool:
        """Whether any expression reads the elements of a result's output that have some value."""
        key = simulation, output, value
        if key not in self._is_read:
            result = self._ledger.simulations[simulation - 1]
            outputs = arrays_of(result)
            array = outputs.get(output)
            self._is_read[key] = True
            if isinstance(array, np.ndarray):
                blanked = outputs | {output: np.where(array == value, np.nan, array)}
                shown = self._shown_by(result, outputs)
                self._is_read[key] = not shown or shown != self._shown_by(result, blanked)
        return self._is_read[key]

    def _shown_by(self, result: Simulation, outputs: Outputs) -> list[float]:
        """All the numbers that the objectives and constraints make of some outputs. Empty if they make none."""
        found = self._evaluator.admit(result.x, Outcome("ok", outputs), result.case, {})
        if found is None:
            return []
        if found.whole:
            return [found.whole.objective or 0.0, *found.whole.objectives, *found.whole.rows]
        every = (*found.by_case.values(), found.common or {})
        return [row for shares in every for rows in shares.values() for row in rows.tolist()]

    def most_outlying(self, simulation: int) -> FarValue | None:
        """The value of a result that is largest beside the other results', among the outputs that the problem uses."""
        candidates = []
        for output in self._needed:
            ids, values = self._peers.extremes[output].both()
            for value in values[ids == simulation].tolist():
                others = values[values != value]
                if others.size:
                    typical = np.median(np.abs(others)) or 1.0
                    candidates.append((abs(value) / typical, FarValue(output, value, *_range_of(others))))
        return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _range_of(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _few_matches(trait: Trait, count: int, final: bool) -> FewMatches | None:
    whole = whole_length(count, trait.classes, final)
    if not whole or whole - count <= max(_FEW_MATCHES, _FEW_MATCHES_SHARE * whole):
        return None
    return FewMatches(trait.output, count, whole)


def _odd_word(trait: Trait, word: str | float) -> OddWord:
    others = [other for other in trait.classes if other != word]
    sound = [other for other in others if not tells_of_failed_solve(trait.output, other, trait.classes)]
    usual = max(sound, key=lambda other: len(trait.classes[other]), default=None)
    return OddWord(trait.output, word, None if ANY_NUMBER in str(usual) else usual)


def _odd_outputs(trait: Trait, names: frozenset[str], final: bool) -> MissingOutput | TroubleOutput | None:
    least_peers = 1 if final else 2
    for others, ids in trait.classes.items():
        if names < others and len(ids) >= least_peers:
            missing = others - names
            if not any(map(tells_of_trouble, missing)):
                return MissingOutput(min(missing))
        elif others < names:
            troubling = [name for name in names - others if tells_of_trouble(name)]
            if troubling:
                return TroubleOutput(min(troubling))
    return None
