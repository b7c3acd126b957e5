"""What is odd about a result, beside its peers. Any result can be asked about, and the answer holds no wording.

With `final` no more results will come, so less evidence must do.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swarmdist.coordinator.watchers.odd_signs import Classes, is_odd_word, is_plateau, is_wild, whole_length
from swarmdist.coordinator.watchers.peers import ANY_NUMBER, Peers, Series, Trait
from swarmdist.diagnostics import Topic
from swarmdist.failure_signs import likely_codes, tells_of_solving, tells_of_trouble
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.variables import Design
from swarmdist.record.ledger import Ledger

_EVIDENCE = 4  # other values, before a code is named while the run goes on
# A log may be shorter by so many matches, or by this share of them, since iterations do vary.
_FEW_MATCHES = 2
_FEW_MATCHES_SHARE = 0.1


@dataclass(frozen=True)
class MissingFile:
    output: str
    file: str
    whole_length: int | None  # of the output, if the missing file shows in that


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
    phrase: str
    line: str


@dataclass(frozen=True)
class FarValue:
    output: str
    value: float
    low: float  # the range of the other values
    high: float
    bound: float  # one that shuts it out, and lets the others pass


Oddity = (
    MissingFile | ShortArray | EarlyEnd | FewMatches | OddWord | MissingOutput | TroubleOutput | TroubleInLog | FarValue
)


@dataclass(frozen=True)
class Code:
    """A value that stands for failure, by all appearances."""

    simulation: int
    output: str
    value: float
    is_lone: bool = False  # it only lies far out, and has come just once


class Examiner:
    def __init__(self, peers: Peers, evaluator: Evaluator, ledger: Ledger) -> None:
        self._peers = peers
        self._ledger = ledger
        self._needed = evaluator.needed
        self._reals = [name for name, variable in evaluator.codec.axes.items() if not variable.levels]

    def _design(self, simulation: int) -> Design:
        return flatten(self._ledger.simulations[simulation - 1].x)

    # Traits

    def odd_trait(self, trait: Trait, simulation: int, final: bool) -> Oddity | None:
        """What is odd about one trait of a result. Results that agree in the trait get the same answer."""
        value = trait.values[simulation]
        if trait.topic is Topic.ODD_WORD:  # a word may tell of trouble even if every result has it
            return _odd_word(trait, value)
        if len(trait.classes) < 2:
            return None
        match trait.topic:
            case Topic.ODD_END:
                return self._early_end(trait, value, final)
            case Topic.ODD_FILES:
                return self._missing_file(trait, value, final)
            case Topic.ODD_LENGTH:
                return self._short_array(trait, value, final)
            case Topic.ODD_LOG:
                return self._trouble_in_log(trait, value)
            case Topic.ODD_MATCHES:
                return _few_matches(trait, value, final)
            case _:
                return _odd_outputs(trait, value, final)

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
        lengths = self._peers.lengths(trait.output, trait.case)
        return MissingFile(trait.output, missing[0], max(lengths) if len(lengths) > 1 else None)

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

    def _trouble_in_log(self, trait: Trait, phrases: frozenset[str]) -> TroubleInLog | None:
        unusual = phrases - frozenset.intersection(*trait.classes)
        if not unusual:
            return None
        phrase = min(unusual)
        return TroubleInLog(phrase, self._peers.log_lines[phrase])

    # Values

    def far_value(self, output: str, side: Series, value: float, final: bool) -> FarValue | None:
        """What is odd about a value on one side of an output's extremes: it is a code, a plateau or wild."""
        extremes = self._peers.extremes[output]
        is_telling = output in self._needed or tells_of_solving(output)
        others = side.values[side.values != value]
        if final and (self._is_code(output, side, value) or (is_telling and self._is_flat(output, side, value))):
            low, high = _range_of(others if others.size else side.values)
            return FarValue(output, value, low, high, bound=value)
        if not is_telling:
            return None
        furthest = extremes.furthest()
        if value not in furthest or not is_wild(value, furthest):
            return None
        others = others[np.abs(others) <= abs(value) / 2]
        low, high = _range_of(others if others.size else side.values)
        tenfold = np.sign(value) * 10 * max(high, -low)
        return FarValue(output, value, low, high, bound=float(f"{tenfold:.1g}"))

    def _is_code(self, output: str, side: Series, value: float) -> bool:
        if not self._peers.extremes[output].has_made_up or len(side.values) <= _EVIDENCE:
            return False
        return value in likely_codes(side.values)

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
        return any(margin.margin == 0 and margin.simulated for margin in self._ledger.ranking.margins)

    # Codes

    def codes(self, final: bool) -> Iterator[Code]:
        """Yield every code among the outputs that the problem uses, whichever result has it."""
        for output in self._needed:
            extremes = self._peers.extremes[output]
            if not extremes.has_made_up:
                continue
            ids, values = extremes.both()
            codes = likely_codes(values)
            if not final and np.count_nonzero(~np.isin(values, codes)) < 2 * _EVIDENCE:
                continue
            for code in codes:
                for simulation in ids[values == code].tolist():
                    yield Code(simulation, output, code)

    def most_outlying(self, simulation: int) -> Code | None:
        """The value of a result that is largest beside the other results', among the outputs that the problem uses."""
        candidates = []
        for output in self._needed:
            ids, values = self._peers.extremes[output].both()
            for value in values[ids == simulation].tolist():
                typical = np.median(np.abs(values[values != value])) or 1.0
                candidates.append((abs(value) / typical, output, value))
        if not candidates:
            return None
        _, output, value = max(candidates)
        recurs = any(np.count_nonzero(side.values == value) > 1 for side in self._peers.extremes[output].sides())
        return Code(simulation, output, value, is_lone=not recurs)


def _range_of(values: Array) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _few_matches(trait: Trait, count: int, final: bool) -> FewMatches | None:
    whole = whole_length(count, trait.classes, final)
    if not whole or whole - count <= max(_FEW_MATCHES, _FEW_MATCHES_SHARE * whole):
        return None
    return FewMatches(trait.output, count, whole)


def _odd_word(trait: Trait, word: str | float) -> OddWord | None:
    if not is_odd_word(trait.output, word, trait.classes):
        return None
    sound = [other for other in trait.classes if not is_odd_word(trait.output, other, trait.classes)]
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
