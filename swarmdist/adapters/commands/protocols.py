"""The file protocols of Dakota and NOMAD, so that their drivers run unchanged."""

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
from swarmdist.problem.variables import Binary, Design, Integer, Listed, Real, Stepped, Variable
from swarmdist.reading.json_paths import MAX_JSON_BYTES, json_numbers, load_json
from swarmdist.reading.numbers import ReadError, looks_numeric, read_number
from swarmdist.reading.scanning import lines
from swarmdist.reading.text import open_text
from swarmdist.reading.values import Reading
from swarmdist.validation import OneOrMany, PathText, Validated

Readings = dict[str, Reading | ReadError]

IGNORED = "-"  # in `responses`: a value that the driver prints and the study does not use


def _in_work_folder(name: str) -> str:
    if not stays_inside(name):
        raise InputError(f"all simulations would write the one file {name}. Give a name inside the work folder.")
    return name


WorkFile = Annotated[PathText, AfterValidator(_in_work_folder)]


class DakotaOptions(Validated):
    """The keywords of a Dakota `interface` block that a driver can notice."""

    format: Literal["standard", "aprepro", "json"] = "standard"
    parameters_file: WorkFile = "params.in"
    results_file: WorkFile = "results.out"
    verbatim: bool = False
    labeled: bool = False
    analysis_components: Annotated[tuple[str, ...], OneOrMany] = ()


class Protocol(ABC):
    """How a design reaches a driver, and how its responses come back."""

    ok_exit_codes: Sequence[int] = (0,)
    input_file: str
    results_file: str

    def __init__(self, variables: Mapping[str, Variable], responses: Sequence[str]) -> None:
        self.variables, self.responses = variables, responses
        self.order = list(variables)  # in which the tool writes them

    @abstractmethod
    def write(self, folder: Path, x: Design, attempt: int) -> None:
        """Write the driver's input file."""

    @abstractmethod
    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        """The driver's whole command line."""

    def environment(self) -> dict[str, str]:
        return {}

    @abstractmethod
    def read(self, folder: Path, stdout: Path) -> Readings:
        """The responses."""

    def _pair(self, words: list[str], file: str, line: int | None) -> Readings:
        if len(words) != len(self.responses):
            found = shorten(" ".join(words), 60)
            raise ReadError(f"{file}: expected {len(self.responses)} values, and found {len(words)}: '{found}'")
        readings: Readings = {}
        for name, word in zip(self.responses, words, strict=True):
            try:
                if name != IGNORED:
                    readings[name] = Reading(read_number(word), file, line, word)
            except ReadError as error:
                readings[name] = ReadError(f"output '{name}' in {file}: {error}")
        return readings


def _dakota_group(variable: Variable) -> int:
    """Dakota's order: continuous, integer ranges, integer sets, strings, discrete reals."""
    if isinstance(variable, Real):
        return 0
    if isinstance(variable, Integer | Binary):
        return 1
    if isinstance(variable, Listed) and all(isinstance(option, int) for option in variable.options):
        return 2
    return 3 if isinstance(variable, Listed) and any(isinstance(option, str) for option in variable.options) else 4


class Dakota(Protocol):
    ok_exit_codes = range(255)  # Dakota ignores any other status

    def __init__(
        self, variables: Mapping[str, Variable], responses: Sequence[str], options: DakotaOptions, driver: str
    ) -> None:
        super().__init__(variables, responses)
        self.options, self.driver = options, driver
        self.input_file, self.results_file = options.parameters_file, options.results_file
        self._groups = dict(sorted(((n, _dakota_group(v)) for n, v in variables.items()), key=lambda pair: pair[1]))
        self.order = list(self._groups)

    def write(self, folder: Path, x: Design, attempt: int) -> None:
        casts = (float, int, int, str, float)
        values = {name: casts[group](x[name]) for name, group in self._groups.items()}
        continuous = [name for name, group in self._groups.items() if group == 0]
        write = self._json if self.options.format == "json" else self._text
        (folder / self.input_file).write_text(write(values, continuous, attempt), encoding="utf-8")

    def _json(self, values: Design, continuous: list[str], attempt: int) -> str:
        document = {
            "analysis_components": [{"component": c, "driver": self.driver} for c in self.options.analysis_components],
            "derivative_variables": list(range(1, len(continuous) + 1)),
            "eval_id": str(attempt),
            "metadata": [],
            "responses": [{"active_set": 1, "label": name} for name in self.responses],
            "variables": [{"label": name, "value": value} for name, value in values.items()],
        }
        return json.dumps(document, indent=4)

    def _text(self, values: Design, continuous: list[str], attempt: int) -> str:
        aprepro = self.options.format == "aprepro"
        components = enumerate(self.options.analysis_components, 1)
        sections: list[tuple[str, str, dict[str, Any] | int]] = [
            ("variables", "VARS", values),
            ("functions", "FNS", {f"ASV_{i}:{name}": 1 for i, name in enumerate(self.responses, 1)}),
            ("derivative_variables", "DER_VARS", {f"DVV_{i}:{name}": i for i, name in enumerate(continuous, 1)}),
            ("analysis_components", "AN_COMPS", {f"AC_{i}:{self.driver}": text for i, text in components}),
            ("eval_id", "EVAL_ID", attempt),
            ("metadata", "METADATA", {}),
        ]
        entries: list[tuple[str, Any]] = []
        for standard_tag, aprepro_tag, items in sections:
            tag = f"DAKOTA_{aprepro_tag}" if aprepro else standard_tag
            entries += [(tag, items)] if isinstance(items, int) else [(tag, len(items)), *items.items()]
        rows = []
        for tag, value in entries:
            text = f"{value:.15e}" if isinstance(value, float) else str(value)
            if aprepro:  # whose names cannot have brackets
                tag = tag.replace("[", "_").replace("]", "")
                field = f'{" " * 21}"{text}"' if isinstance(value, str) else text.rjust(22)
                rows.append(f"{' ' * 20}{{ {tag:<15} = {field} }}\n")
            else:
                rows.append(f"{' ' * 21}{text:>22} {tag}\n")
        return "".join(rows)

    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        names = [self.input_file, self.results_file]
        filled = [word.replace("{PARAMETERS}", names[0]).replace("{RESULTS}", names[1]) for word in argv]
        return filled if self.options.verbatim else filled + names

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
        words = re.sub(r"\[[^\]]*\]+", " ", text).split()  # derivatives that were not asked for
        labels = [word for word in words if not looks_numeric(word)]
        if self.options.labeled and labels != list(self.responses):
            raise ReadError(f"{path.name}: expected the labels {', '.join(self.responses)}, in this order")
        readings = self._pair([word for word in words if looks_numeric(word)], path.name, None)
        for name, label in zip(self.responses, labels, strict=False):
            misplaced = len(labels) == len(self.responses) and label != name and label in self.responses
            if misplaced and isinstance(reading := readings.get(name), Reading):
                reading.doubts["order"] = (
                    f"its value is labelled '{label}', but values are taken by their order. Put 'responses' in the "
                    "driver's order."
                )
        return readings

    def _read_json(self, path: Path) -> Readings:
        document = load_json(path)
        if str(document.get("fail")).lower() == "true":
            raise ReadError("the driver reported 'fail'")
        functions = document.get("functions")
        readings: Readings = {}
        for name in (name for name in self.responses if name != IGNORED):
            try:
                if not isinstance(functions, dict) or name not in functions:
                    raise ReadError("'functions' does not have it")
                readings[name] = Reading(json_numbers(functions[name]), path.name, None, f"functions.{name}")
            except ReadError as error:
                readings[name] = ReadError(f"output '{name}' in {path.name}: {error}")
        return readings


def _is_whole(variable: Variable) -> bool:
    """Whether it is an integer with a granularity, which a blackbox may parse as one."""
    return isinstance(variable, Stepped) and not variable.low % 1 and not variable.step % 1


class Nomad(Protocol):
    CODES = (1e20, sys.float_info.max)  # by which blackboxes say that they could not compute a value
    input_file = "x.txt"
    results_file = f"{input_file}.output"  # written in place of standard output under BB_REDIRECTION false

    def __init__(self, variables: Mapping[str, Variable], responses: Sequence[str]) -> None:
        super().__init__(variables, responses)
        for name, variable in variables.items():
            if _dakota_group(variable) == 3:
                raise InputError(f"NOMAD passes only numbers, and '{name}' is text. Number its values.", ("protocol",))

    def write(self, folder: Path, x: Design, attempt: int) -> None:
        values = (round(x[name]) if _is_whole(own) else x[name] for name, own in self.variables.items())
        words = (np.format_float_positional(v, trim="0") if isinstance(v, float) else str(int(v)) for v in values)
        (folder / self.input_file).write_text(" ".join(words) + "\n")

    def arguments(self, argv: list[str], folder: Path) -> list[str]:
        return [*argv, str(folder / self.input_file)]

    def read(self, folder: Path, stdout: Path) -> Readings:
        path = folder / self.results_file if (folder / self.results_file).exists() else stdout
        return self._pair(next(lines(path), (1, ""))[1].split(), path.name, 1)
