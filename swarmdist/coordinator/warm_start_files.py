"""Reading what a warm start names: run folders, CSV and JSON files, and designs."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmdist.analysis.result import load
from swarmdist.errors import InputError, suggest
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Binary, Design, Listed, Variable
from swarmdist.reading.json_paths import load_json
from swarmdist.reading.numbers import ReadError, read_number
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.record import journal
from swarmdist.record.table import SIMULATOR_COLUMN, output_names, own_column, simulator_digest, unescape

_FLAGS = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True, slots=True)
class Earlier:
    """A design from a warm start. One from a run says which simulator it met, and what came of it."""

    where: str
    x: Design
    simulator: str | None = None
    outputs: Outputs | None = None
    warnings: Sequence[str] = ()  # of its run


def read_source(source: Path | Design, variables: Mapping[str, Variable]) -> list[Earlier]:
    """The designs in one source. Failed simulations are left out."""
    if isinstance(source, dict):
        return [_checked(Earlier("warm_start", source), variables)]
    if not source.exists():
        raise InputError(f"{source}: there is no such run folder or file. Correct the path.")
    try:
        if source.is_dir() or source.name == journal.FILE:
            found = _from_run(source)
        else:
            found = _from_json(source) if source.suffix.lower() == ".json" else _from_csv(source, variables)
        return [_checked(earlier, variables) for earlier in found]
    except (ReadError, OSError) as error:
        raise InputError(f"{source}: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None


def _checked(earlier: Earlier, variables: Mapping[str, Variable]) -> Earlier:
    for name in variables:
        if name not in earlier.x:
            others = [str(key) for key in earlier.x if key not in variables]
            fix = suggest(name, others) if others else "Add it."
            raise InputError(f"{earlier.where}: the design has no '{name}'. {fix}")
    return earlier


def _from_run(folder: Path) -> Iterator[Earlier]:
    result = load(folder)
    digest = simulator_digest(result.problem)
    warnings = result.warnings
    return (Earlier(str(folder), s.x, digest, s.outputs, warnings) for s in result.simulations if s.status == "ok")


def _from_json(path: Path) -> Iterator[Earlier]:
    """An export, what `run --json` prints, a design, or a list of designs."""
    document = load_json(path, limit=None)
    digest, entries = None, document if isinstance(document, list) else [document]
    warnings: list[str] = []
    if isinstance(document, dict) and "counts" in document:
        warnings = list(map(str, document.get("warnings") or ()))
        best = document.get("best")
        digest, entries = document.get("simulator"), document.get("simulations") or [best] * bool(best)
    for entry in entries:
        if not isinstance(entry, dict):
            raise ReadError('expected designs such as {"width": 0.5}')
        if not isinstance(entry.get("x"), dict):
            yield Earlier(str(path), entry)
        elif entry.get("status", "ok") == "ok":
            yield Earlier(str(path), entry["x"], digest, outcome_of(entry.get("outputs")).outputs, warnings)


def _from_csv(path: Path, variables: Mapping[str, Variable]) -> Iterator[Earlier]:
    with path.open("rb") as stream:
        if stream.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
            raise ReadError("this is a workbook. Save it as CSV")
    texts = [str(option) for kind in variables.values() if isinstance(kind, Listed) for option in kind.options]
    sheet = Sheet(path, variables, texts)
    columns = {name: sheet.find(name) or 0 for name in variables}
    digest, status = (sheet.find(own_column(name, variables)) for name in (SIMULATOR_COLUMN, "status"))
    exported = digest is not None and status is not None
    output_columns = output_names(sheet.headings, variables) if exported else {}
    for line, row in sheet.rows():
        from_run = exported and bool(re.fullmatch(r"sim-\w+", row[digest or 0]))
        if from_run and row[status or 0].casefold() != "ok":
            continue
        x: Design = {}
        outputs: Outputs = {}
        try:
            for heading, column in columns.items():
                x[heading] = parse_value(row[column], variables[heading], sheet.number)
            for column, (heading, is_array) in output_columns.items() if from_run else ():
                if row[column] and is_array:
                    outputs.setdefault(heading, []).append(sheet.number(row[column]))
                elif row[column]:
                    outputs[heading] = _number_or_text(sheet, row[column])
        except ReadError as error:
            raise InputError(f"{path}:{line}: {heading}: {error}. Correct the cell.") from None
        yield Earlier(f"{path}:{line}", x, *((row[digest or 0], outputs) if from_run else ()))


def _number_or_text(sheet: Sheet, cell: str) -> float | str:
    try:
        return sheet.number(cell)
    except ReadError:
        if re.fullmatch(r"[-+\d.,eE]+", cell) and re.search(r"\d,", cell):  # a number that can be read in two ways
            raise
        return unescape(cell)


def parse_value(cell: str, variable: Variable, number: Callable[[str], float] = read_number) -> Any:
    """A variable's value from the text that a user typed or a spreadsheet saved."""
    if not cell:
        raise ReadError("the cell is empty")
    if isinstance(variable, Listed):
        texts = [option for option in variable.options if isinstance(option, str)]
        for spelling in (str, unescape, lambda text: unescape(text).strip().casefold()):
            matches = [text for text in texts if spelling(text) == spelling(cell)]
            if len(matches) == 1:
                return matches[0]
        if cell.casefold() in _FLAGS and (isinstance(variable, Binary) or not texts):
            return _FLAGS[cell.casefold()]
        if len(texts) == variable.levels:
            return cell
    return number(cell)
