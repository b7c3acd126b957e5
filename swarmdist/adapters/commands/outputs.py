"""Reading the outputs that a command has left in its folder, and what its logs say of them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmdist.adapters.commands.protocols import Protocol, Readings
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.failure_signs import is_complaint, is_told_apart, unresolved_troubles
from swarmdist.problem.simulator import OutputDoubt, Provenance
from swarmdist.reading.numbers import ReadError
from swarmdist.reading.reader import Reader
from swarmdist.reading.text import tail
from swarmdist.reading.values import MAX_VALUES, Doubt, Reading, doubts_of_unit

RESPONSES = "the responses"  # in place of an output's name: none of a protocol's values could be read
_TROUBLE_LINES = 200  # at the end of a log
_COMPLAINT_LINES = 3
_MOST_TROUBLES = 10  # of those lines, that are passed on


@dataclass(frozen=True, slots=True)
class OutputReader:
    """Reads all the outputs of a command: a protocol's responses, and those that have a reader each."""

    protocol: Protocol | None
    readers: Mapping[str, Reader]
    needed: Collection[str]  # the outputs that the problem uses
    complex_outputs: Collection[str]  # those of them that it could use if they were complex
    units: Mapping[str, str]  # that the study states

    def read(self, folder: Path, stdout: Path) -> Readings:
        """Return each output of a finished simulation, or why it cannot be read."""
        readings: Readings = {}
        if self.protocol:
            try:
                readings |= self.protocol.read(folder, stdout)
            except ReadError as error:
                readings[RESPONSES] = error
        for name in self.readers:
            readings[name] = self._read_one(name, folder, stdout)
        return readings

    def read_missing(self, readings: Readings, folder: Path, stdout: Path) -> dict[str, Reading]:
        """Return the outputs that an earlier step has printed, of those that `readings` lack."""
        found = {}
        for name, reader in self.readers.items():
            if not reader.file and is_unfound(readings[name]):
                reading = self._read_one(name, folder, stdout)
                if isinstance(reading, Reading):
                    found[name] = reading
        return found

    def _read_one(self, name: str, folder: Path, stdout: Path) -> Reading | ReadError:
        reader = self.readers[name]
        try:
            reading = reader.read_in(name, folder) if reader.file else reader.read(name, stdout)
        except ReadError as error:
            file = reader.file or stdout.name
            is_unused = bool(self.needed) and name not in self.needed
            if error.word and is_unused:  # a word such as "converged" is kept as text
                return Reading(error.word, file, None, error.word)
            return error.at(f"output '{name}' in {file}")
        doubts = [doubt for doubt in reading.doubts if not self._reads_columns(reader, doubt.columns)]
        if name in self.units:
            doubts = [*doubts_of_unit(reading.units, self.units[name]), *doubts]
            reading = replace(reading, units=())
        return self._with_imaginary_parts(name, replace(reading, doubts=doubts))

    def _reads_columns(self, reader: Reader, columns: Collection[int]) -> bool:
        """Whether each of some columns of a reader's table is an output."""
        twins = (reader.model_copy(update={"column": column}) for column in columns)
        return bool(columns) and all(twin in self.readers.values() for twin in twins)

    def _with_imaginary_parts(self, name: str, reading: Reading) -> Reading:
        """Make a column of real parts complex, if the problem can use it so and no reader takes the other parts."""
        if reading.imaginary is None:
            return reading
        reader = self.readers[name]
        if not isinstance(reader.column, int) or self._reads_columns(reader, [reader.column + 1]):
            return reading
        if name in self.complex_outputs:
            return replace(reading, value=reading.value + 1j * reading.imaginary)
        if name not in self.needed:
            return reading
        message = (
            f"the column holds the real halves of complex values, as on line {reading.line}. For the whole of them, "
            f"use it in abs({name}), real({name}), imag({name}) or angle({name}). For this half alone, write "
            f"column = [{reader.column}]."
        )
        return replace(reading, doubts=[*reading.doubts, Doubt("complex", message)])


def note_sources(provenance: Provenance, readings: Mapping[str, Reading]) -> None:
    """Add to `provenance` the label, the unit, the files and the number of matches behind each output."""
    for name, reading in readings.items():
        if reading.label is not None:
            provenance.labels[name] = reading.label
        if reading.files:
            provenance.files[name] = reading.files
        if reading.matches:
            provenance.matches[name] = reading.matches
        if reading.units:
            provenance.units[name] = reading.units[0]


def doubts_of(readings: Mapping[str, Reading]) -> Iterator[OutputDoubt]:
    """Yield the doubts that the readers have about values that they did read."""
    for name, reading in readings.items():
        room = 4 * MAX_VALUES  # for other readings, which travel with the result. Without them a doubt always counts
        for doubt in reading.doubts:
            room -= sum(map(np.size, doubt.others))
            message = f"output '{name}' in {reading.file}: {doubt.message}"
            yield OutputDoubt(name, message, doubt.others if room >= 0 else ())


def unread_warnings(faults: Mapping[str, str], needed: Collection[str]) -> Iterator[Diagnostic]:
    """Yield a warning for each output that could not be read, and that fails nothing because nothing uses it."""
    for name, cause in faults.items():
        if name not in needed:
            text = (
                f"{cause}. Nothing uses this output, so the simulation counts. If it shows a failure, add "
                f'require = ["size({name}) > 0"] to the simulator.'
            )
            yield Diagnostic(Topic.UNREAD_OUTPUT, text, name)


def is_not_finite(reading: Reading | ReadError) -> bool:
    """Return whether an output was refused for being NaN or infinite."""
    return isinstance(reading, ReadError) and reading.is_not_finite


def is_unfound(reading: Reading | ReadError) -> bool:
    """Return whether an output is not there at all. A word or NaN in its place tells of a solve that went wrong."""
    return isinstance(reading, ReadError) and not reading.is_not_finite and reading.word is None


def note_logs(provenance: Provenance, logs: Iterable[Path], fail_patterns: str) -> None:
    """Add to `provenance` what the ends of some logs say of trouble."""
    provenance.troubles = []
    for log in logs:
        lines = [line.strip() for line in tail(log, _TROUBLE_LINES).splitlines()]
        troubles = [line for line in unresolved_troubles(lines) if not is_told_apart(line, fail_patterns)]
        provenance.troubles += troubles[-_MOST_TROUBLES:]
        provenance.complaints += _first_complaint(lines)


def _first_complaint(lines: list[str]) -> list[str]:
    """The first line that complains, with the next few, which often say of what."""
    for index, line in enumerate(lines):
        if is_complaint(line):
            return lines[index : index + _COMPLAINT_LINES]
    return []


def ends_of(logs: Iterable[Path]) -> str | None:
    """Return the last lines of each log under its name, or None if all are empty."""
    parts = []
    for log in logs:
        if text := tail(log):
            parts.append(f"--- end of {log.name} ---\n{text}")
    return "\n".join(parts) or None
