"""What is kept of each result, so that it can be compared with the others: its traits, and its extreme values."""

import array
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.diagnostics import Topic
from swarmdist.failure_signs import looks_made_up
from swarmdist.problem.axes import Array
from swarmdist.problem.designs import flatten
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.simulation import Simulation

_MOST_CLASSES = 6  # of whole numbers, beyond which they are counts
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")
ANY_NUMBER = "#"  # stands for each number within a word


class Trait:
    """One feature in which sound results tend to agree. Its topic says which, and so what a result's value is:

    ODD_END      the last value of an array that only rises, such as the time
    ODD_FILES    the names of the files that an output was read from
    ODD_LENGTH   the number of values in an array
    ODD_LOG      the set of lines in the logs that tell of trouble, without their numbers
    ODD_MATCHES  how often an output was printed
    ODD_OUTPUT   the set of the outputs' names
    ODD_WORD     a text, or a whole number that may stand for one
    """

    def __init__(self, topic: Topic, output: str, case: str) -> None:
        """`output` is empty for a trait of a whole result, and `case` if all cases are compared together."""
        self.topic = topic
        self.output = output
        self.case = case
        self.values: dict[int, Any] = {}  # by simulation
        self.classes: dict[Any, list[int]] = {}  # by value, in the order first seen: the simulations that had it

    def note(self, simulation: int, value: Any) -> None:
        self.values[simulation] = value
        self.classes.setdefault(value, []).append(simulation)


class Series(NamedTuple):
    """Numbers of one output, each with its simulation, in the order of arrival."""

    ids: NDArray[np.int64]
    values: Array


class Extremes:
    """The least and the largest number of one output, in each result. Of a scalar, both are that number."""

    def __init__(self) -> None:
        self._ids: list[int] = []
        self._least = array.array("d")
        self._largest = array.array("d")
        self.has_made_up = False  # whether any has looked like a code
        self.is_last_made_up = False

    def note(self, simulation: int, least: float, largest: float) -> None:
        self._ids.append(simulation)
        self._least.append(least)
        self._largest.append(largest)
        self.is_last_made_up = looks_made_up(least) or (least != largest and looks_made_up(largest))
        self.has_made_up |= self.is_last_made_up

    def both(self) -> Series:
        """Two numbers for each result: its least, and then its largest."""
        return Series(np.repeat(self._ids, 2), np.column_stack([self._least, self._largest]).ravel())

    def sides(self) -> list[Series]:
        """The least numbers, and the largest unless those are the same."""
        ids = np.array(self._ids)
        if self._least == self._largest:
            return [Series(ids, np.array(self._least))]
        return [Series(ids, np.array(self._least)), Series(ids, np.array(self._largest))]

    def furthest(self) -> Array:
        """The number of each result that is furthest from 0. The elements of one array may differ in scale."""
        least, largest = np.array(self._least), np.array(self._largest)
        return np.where(-least > largest, least, largest)


class Peers:
    """The traits and the extremes of all results so far. It judges nothing."""

    def __init__(self, needed: list[str]) -> None:
        """`needed` are the outputs that the objectives and the constraints use."""
        self.count = 0
        self.extremes: defaultdict[str, Extremes] = defaultdict(Extremes)  # by output
        self.log_lines: dict[str, str] = {}  # by line of trouble without its numbers: the first that was printed
        self.has_news = False  # a word, a line or a code has come that was not there at the last look
        self._traits: dict[tuple[Topic, str, str], Trait] = {}
        self._needed = set(needed)
        self._measured = set(needed)  # outputs whose numbers stand for no words
        self._name_sets: dict[frozenset[str], frozenset[str]] = {}  # so that results with the same outputs share one

    def traits(self) -> list[Trait]:
        """All traits, in the order of their topics, outputs and cases."""
        return [self._traits[key] for key in sorted(self._traits)]

    def lengths(self, output: str, case: str) -> dict[int, list[int]]:
        """The simulations in which an output had each length."""
        trait = self._traits.get((Topic.ODD_LENGTH, output, case))
        return trait.classes if trait else {}

    def _trait(self, topic: Topic, output: str = "", case: str = "") -> Trait:
        key = topic, output, case
        if key not in self._traits:
            self._traits[key] = Trait(topic, output, case)
        return self._traits[key]

    def note(self, result: Simulation, outputs: Outputs, provenance: Provenance | None) -> None:
        self.count += 1
        if result.pool is not None:  # a table of earlier results may hold any columns
            names = frozenset(outputs)
            self._trait(Topic.ODD_OUTPUT, "", result.case or "").note(
                result.id, self._name_sets.setdefault(names, names)
            )
        for name, value in outputs.items():
            if type(value) is float:
                self.extremes[name].note(result.id, value, value)
                if name not in self._measured:
                    self._note_flag(result, name, value)
            elif isinstance(value, str):
                self._note_word(result, name, value)
            else:
                self._note_array(result, name, value)
            if name in self._needed and self.extremes[name].is_last_made_up:
                self.has_news = True
        if provenance:
            self._note_provenance(result, provenance)

    def _note_flag(self, result: Simulation, name: str, value: float) -> None:
        """Take a number for a word, until its output has shown a fraction or many values."""
        trait = self._trait(Topic.ODD_WORD, name)
        self.has_news |= value not in trait.classes
        trait.note(result.id, value)
        if value % 1 or len(trait.classes) > _MOST_CLASSES:
            self._measured.add(name)
            del self._traits[Topic.ODD_WORD, name, ""]

    def _note_word(self, result: Simulation, name: str, text: str) -> None:
        if text not in flatten(result.x).values():  # else it only echoes a variable
            trait = self._trait(Topic.ODD_WORD, name)
            word = _NUMBER.sub(ANY_NUMBER, text)
            self.has_news |= word not in trait.classes
            trait.note(result.id, word)

    def _note_array(self, result: Simulation, name: str, value: Any) -> None:
        numbers = np.ravel(value).view(float)  # a complex value is two
        if not numbers.size:
            return
        case = result.case or ""
        self.extremes[name].note(result.id, float(numbers.min()), float(numbers.max()))
        self._trait(Topic.ODD_LENGTH, name, case).note(result.id, np.size(value))
        if numbers[-1] > numbers[0] and (numbers[1:] >= numbers[:-1]).all():
            self._trait(Topic.ODD_END, name, case).note(result.id, float(f"{numbers[-1]:.9g}"))

    def _note_provenance(self, result: Simulation, provenance: Provenance) -> None:
        case = result.case or ""
        for name, files in provenance.files.items():
            self._trait(Topic.ODD_FILES, name, case).note(result.id, files)
        for name, count in provenance.matches.items():
            self._trait(Topic.ODD_MATCHES, name, case).note(result.id, count)
        if provenance.troubles is not None:
            lines = {_NUMBER.sub(ANY_NUMBER, " ".join(line.split())): line for line in provenance.troubles}
            self._trait(Topic.ODD_LOG).note(result.id, frozenset(lines))
            self.log_lines = lines | self.log_lines
            self.has_news |= bool(lines)
