"""The file protocols of Dakota and NOMAD, so that their drivers run unchanged."""

import enum
import json
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from swarmdist.adapters.files.user_files import stays_inside
from swarmdist.errors import InputError, shorten
from swarmdist.problem.variables import Design, Value, Variable
from swarmdist.reading.json_paths import MAX_JSON_BYTES, json_numbers, load_json
from swarmdist.reading.numbers import ReadError, looks_numeric, read_number
from swarmdist.reading.scanning import lines
from swarmdist.reading.text import open_text
from swarmdist.reading.values import Doubt, Reading
from swarmdist.validation import OneOrMany, PathText, Validated

Readings = dict[str, Reading | ReadError]

IGNORED = "-"  # in `responses`: a value that the driver prints and the study does not use


def _in_work_folder(name: str) -> str:
    if not stays_inside(name):
        raise InputError(f"all simulations would write the one file {name}. Give a name inside the work folder.")
    return name


WorkFile = Annotated[PathText, AfterValidator(_in_work_folder)]


class DakotaOptions(Validated):
    """The keywords of a Dakota `interface` block that a driver can notice.

    Args:
        format: Of the parameters file: "standard", "aprepro" or "json".
        parameters_file: Its name.
        results_file: The name of the file that the driver writes.
        verbatim: Do not append those two names to the command.
        labeled: Each result is followed by its name.
        analysis_components: Texts that are passed on in the parameters file.
    """

    format: Literal["standard", "aprepro", "json"] = "standard"
    parameters_file: WorkFile = "params.in"
    results_file: WorkFile = "results.out"
    verbatim: bool = False
    labeled: bool = False
    analysis_components: Annotated[tuple[str, ...], OneOrMany] = ()


class Protocol(ABC):
    """How a design reaches a driver, and how its responses come back."""

    ok_exit_codes: Sequence[int] = (0,)
    failure_codes: Sequence[float] = ()  # by which a driver says that it could not compute a value
    input_file: str
    results_file: str

    def __init__(self, variables: Mapping[str, Variable], responses: Sequence[str]) -> None:
        self.variables = variables
        self.responses = responses
        self.order = list(variables)  # in which the tool writes them

    @abstractmethod
    def write(self, folder: Path, x: Design, attempt: int) -> None:
        """Write the driver's input file."""

    @abstractmethod
    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        """Return the driver's whole command line."""

    def environment(self) -> dict[str, str]:
        """Return the variables that the tool sets for its drivers."""
        return {}

    @abstractmethod
    def read(self, folder: Path, stdout: Path) -> Readings:
        """Return the responses by name. Raises `ReadError` if none of them can be read."""

    def _read_in_order(self, words: list[str], file: str, line: int | None) -> Readings:
        """Take one word for each response."""
        if len(words) != len(self.responses):
            found = shorten(" ".join(words), 60)
            raise ReadError(f"{file}: expected {len(self.responses)} values, and found {len(words)}: '{found}'")
        readings: Readings = {}
        for name, word in zip(self.responses, words, strict=True):
            if name == IGNORED:
                continue
            try:
                readings[name] = Reading(read_number(word), file, line, word)
            except ReadError as error:
                readings[name] = error.at(f"output '{name}' in {file}")
        return readings


class _Group(enum.IntEnum):
    """Dakota's kinds of variable, in the order in which it writes them."""

    CONTINUOUS = enum.auto()
    INTEGER_RANGE = enum.auto()
    INTEGER_SET = enum.auto()
    STRING_SET = enum.auto()
    REAL_SET = enum.auto()

    @classmethod
    def of(cls, variable: Variable) -> "_Group":
        if variable.is_continuous:
            return cls.CONTINUOUS
        if variable.is_integer:
            return cls.INTEGER_RANGE
        if variable.options and all(isinstance(option, int) for option in variable.options):
            return cls.INTEGER_SET
        if any(isinstance(option, str) for option in variable.options):
            return cls.STRING_SET
        return cls.REAL_SET

    def cast(self, value: Value) -> Value:
        """Return a value in the type that Dakota has for this group."""
        if self is _Group.STRING_SET:
            return str(value)
        if self in (_Group.INTEGER_RANGE, _Group.INTEGER_SET):
            return int(value)
        return float(value)


class Dakota(Protocol):
    """Dakota's `fork` interface: a parameters file goes in, and a results file comes out."""

    ok_exit_codes = range(255)  # Dakota ignores any other status

    def __init__(
        self, variables: Mapping[str, Variable], responses: Sequence[str], options: DakotaOptions, driver: str
    ) -> None:
        super().__init__(variables, responses)
        self.options = options
        self.driver = driver
        self.input_file = options.parameters_file
        self.results_file = options.results_file
        self._groups = {name: _Group.of(variable) for name, variable in variables.items()}
        self.order = sorted(variables, key=lambda name: self._groups[name])
        self._continuous = [name for name in self.order if self._groups[name] is _Group.CONTINUOUS]

    def write(self, folder: Path, x: Design, attempt: int) -> None:
        values = {name: self._groups[name].cast(x[name]) for name in self.order}
        if self.options.format == "json":
            text = self._as_json(values, attempt)
        elif self.options.format == "aprepro":
            text = "".join(_aprepro_line(tag, value) for tag, value in self._entries(values, attempt))
        else:
            text = "".join(_standard_line(tag, value) for tag, value in self._entries(values, attempt))
        (folder / self.input_file).write_text(text, encoding="utf-8")

    def _as_json(self, values: Design, attempt: int) -> str:
        components = self.options.analysis_components
        document = {
            "analysis_components": [{"component": component, "driver": self.driver} for component in components],
            "derivative_variables": list(range(1, len(self._continuous) + 1)),
            "eval_id": str(attempt),
            "metadata": [],
            "responses": [{"active_set": 1, "label": name} for name in self.responses],
            "variables": [{"label": name, "value": value} for name, value in values.items()],
        }
        return json.dumps(document, indent=4)

    def _entries(self, values: Design, attempt: int) -> list[tuple[str, Any]]:
        """Return the tag and the value of each line of a text file. A section opens with the number of its lines."""

        def tag(standard: str, aprepro: str) -> str:
            return aprepro if self.options.format == "aprepro" else standard

        functions = [(f"ASV_{i}:{name}", 1) for i, name in enumerate(self.responses, 1)]
        derivatives = [(f"DVV_{i}:{name}", i) for i, name in enumerate(self._continuous, 1)]
        components = [(f"AC_{i}:{self.driver}", text) for i, text in enumerate(self.options.analysis_components, 1)]
        return [
            (tag("variables", "DAKOTA_VARS"), len(values)),
            *values.items(),
            (tag("functions", "DAKOTA_FNS"), len(functions)),
            *functions,
            (tag("derivative_variables", "DAKOTA_DER_VARS"), len(derivatives)),
            *derivatives,
            (tag("analysis_components", "DAKOTA_AN_COMPS"), len(components)),
            *components,
            (tag("eval_id", "DAKOTA_EVAL_ID"), attempt),
            (tag("metadata", "DAKOTA_METADATA"), 0),
        ]

    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        filled = [
            word.replace("{PARAMETERS}", self.input_file).replace("{RESULTS}", self.results_file) for word in argv
        ]
        if self.options.verbatim:
            return filled
        return [*filled, self.input_file, self.results_file]

    def environment(self) -> dict[str, str]:
        return {"DAKOTA_PARAMETERS_FILE": self.input_file, "DAKOTA_RESULTS_FILE": self.results_file}

    def read(self, folder: Path, stdout: Path) -> Readings:
        path = folder / self.results_file
        if not path.is_file():
            raise ReadError(f"the driver did not write {path.name}")
        with open_text(path) as stream:
            text = stream.read(MAX_JSON_BYTES).strip()
        if text[:4].lower() == "fail":
            raise ReadError(f"the driver reported '{shorten(text.splitlines()[0])}'")
        if text.startswith("{"):
            return self._read_json(path)
        return self._read_text(text, path.name)

    def _read_text(self, text: str, file: str) -> Readings:
        words = re.sub(r"\[[^\]]*\]+", " ", text).split()  # in brackets are derivatives, which were not asked for
        numbers = [word for word in words if looks_numeric(word)]
        labels = [word for word in words if not looks_numeric(word)]
        if self.options.labeled and labels != list(self.responses):
            raise ReadError(f"{file}: expected the labels {', '.join(self.responses)}, in this order")
        readings = self._read_in_order(numbers, file, None)
        if len(labels) == len(self.responses):
            self._warn_of_misplaced_labels(readings, labels)
        return readings

    def _warn_of_misplaced_labels(self, readings: Readings, labels: list[str]) -> None:
        for name, label in zip(self.responses, labels, strict=True):
            reading = readings.get(name)
            if label != name and label in self.responses and isinstance(reading, Reading):
                message = (
                    f"its value is labelled '{label}', but values are taken by their order. Put 'responses' in the "
                    "driver's order."
                )
                reading.doubts.append(Doubt("order", message))

    def _read_json(self, path: Path) -> Readings:
        document = load_json(path)
        if str(document.get("fail")).lower() == "true":
            raise ReadError("the driver reported 'fail'")
        functions = document.get("functions")
        readings: Readings = {}
        for name in self.responses:
            if name == IGNORED:
                continue
            try:
                if not isinstance(functions, dict) or name not in functions:
                    raise ReadError("'functions' does not have it")
                readings[name] = Reading(json_numbers(functions[name]), path.name, None, f"functions.{name}")
            except ReadError as error:
                readings[name] = error.at(f"output '{name}' in {path.name}")
        return readings


def _dakota_text(value: Value) -> str:
    return f"{value:.15e}" if isinstance(value, float) else str(value)


def _standard_line(tag: str, value: Value) -> str:
    return f"{' ' * 21}{_dakota_text(value):>22} {tag}\n"


def _aprepro_line(tag: str, value: Value) -> str:
    name = tag.replace("[", "_").replace("]", "")  # aprepro's names cannot have brackets
    field = f'{" " * 21}"{value}"' if isinstance(value, str) else _dakota_text(value).rjust(22)
    return f"{' ' * 20}{{ {name:<15} = {field} }}\n"


class Nomad(Protocol):
    """NOMAD's batch mode: a blackbox gets the path of a file of numbers, and prints one line of numbers."""

    failure_codes = (1e20, sys.float_info.max)
    input_file = "x.txt"
    results_file = f"{input_file}.output"  # written in place of standard output under BB_REDIRECTION false

    def __init__(self, variables: Mapping[str, Variable], responses: Sequence[str]) -> None:
        super().__init__(variables, responses)
        for name, variable in variables.items():
            if any(isinstance(option, str) for option in variable.options):
                raise InputError(f"NOMAD passes only numbers, and '{name}' is text. Number its values.", ("protocol",))

    def write(self, folder: Path, x: Design, attempt: int) -> None:
        words = [_nomad_text(x[name], variable) for name, variable in self.variables.items()]
        (folder / self.input_file).write_text(" ".join(words) + "\n")

    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        return [*argv, str(folder / self.input_file)]

    def read(self, folder: Path, stdout: Path) -> Readings:
        path = folder / self.results_file
        if not path.exists():
            path = stdout
        _, first_line = next(lines(path), (1, ""))
        return self._read_in_order(first_line.split(), path.name, 1)


def _nomad_text(value: Any, variable: Variable) -> str:
    if _has_whole_steps(variable):
        return str(round(value))
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    return str(int(value))


def _has_whole_steps(variable: Variable) -> bool:
    """Return whether a variable is NOMAD's integer with a granularity, which a blackbox may parse as an integer."""
    step = getattr(variable, "step", None)
    if step is None or variable.ends is None:
        return False
    low, _ = variable.ends
    return float(low).is_integer() and float(step).is_integer()
