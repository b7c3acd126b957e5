"""Reading what `warm_start` and `results` name: run folders, tables, JSON, bare numbers and designs."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from swarmdist.analysis.result import load
from swarmdist.coordinator.history.cells import RowReader
from swarmdist.errors import InputError, suggest
from swarmdist.problem.codec import Codec
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design, Listed
from swarmdist.reading.json_paths import load_json
from swarmdist.reading.numbers import ReadError, looks_numeric, read_number
from swarmdist.reading.scanning import lines
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.record import journal
from swarmdist.record.table import SIMULATOR_COLUMN, own_column, simulator_digest

_FAILED = re.compile(r"fail|error|timed|lost|cancel|running|pruned|diverg|crash|abort|not conv|unconv", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Earlier:
    """A design from elsewhere. One from a run says which simulator it met. Without `outputs` it has no result."""

    where: str
    x: Design
    simulator: str | None = None
    outputs: Outputs | None = None
    warnings: Sequence[str] = ()  # of its run
    source: int = 0  # which of the files and folders that were given; 0 for those given as values


class EarlierReader:
    def __init__(self, codec: Codec, needed: Sequence[str], label: str) -> None:
        """`needed` are the outputs that the problem uses, and `label` is the option that is being read."""
        self._codec, self._needed, self._label = codec, needed, label
        self._trusted = label == "results"
        self._required = [name for name in codec.axes if codec.columns[name].when is None]

    def read(self, source: Any) -> list[Earlier]:
        """The designs in one source. A run's failed simulations are left out."""
        if isinstance(source, Path) and not source.exists():
            raise InputError(f"{source}: there is no such run folder or file. Correct the path.")
        where = str(source) if isinstance(source, Path) else self._label
        try:
            return list(self._from_path(source) if isinstance(source, Path) else self._from_entries(where, [source]))
        except (ReadError, OSError) as error:
            raise InputError(f"{where}: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None

    def _from_path(self, path: Path) -> Iterable[Earlier]:
        if path.is_dir() or path.name == journal.FILE:
            result = load(path)
            own = (s for s in result.simulations if s.status == "ok")
            digest = simulator_digest(result.problem)
            return (self._checked(Earlier(str(path), s.x, digest, s.outputs, result.warnings)) for s in own)
        if path.suffix.lower() == ".json":
            return self._from_json(path)
        with path.open("rb") as stream:
            if stream.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
                raise ReadError("this is a workbook. Save it as CSV")
        words = (
            word
            for _, line in lines(path, any_length=True)
            for word in re.findall(r"[^][\s();]+", line.partition("#")[0])
        )
        first = next(words, "")
        if looks_numeric(first.partition(",")[0]) and all(
            looks_numeric(w.partition(",")[0]) for w in itertools.islice(words, 5000)
        ):
            return self._from_numbers(str(path), _bare_numbers(path))
        return self._from_sheet(path)

    def _checked(self, earlier: Earlier) -> Earlier:
        for name in dict.fromkeys(column.partition("[")[0] for column in self._required):
            if name not in earlier.x and self._codec.layout[name][0] not in earlier.x:
                others = [str(key) for key in earlier.x if key not in self._codec.variables]
                raise InputError(
                    f"{earlier.where}: the design has no '{name}'. {suggest(name, others) if others else 'Add it.'}"
                )
        return earlier

    def _from_numbers(self, where: str, numbers: Sequence[Any]) -> Iterator[Earlier]:
        """Designs end to end, each in the order of the variables."""
        names = list(self._codec.columns)
        if self._trusted:
            raise ReadError("it has no headings. Name the variables and the outputs in its first row")
        if len(numbers) % len(names):
            raise ReadError(f"it has {len(numbers)} numbers, and a design has {len(names)}. Give one for each variable")
        for first in range(0, len(numbers), len(names)):
            yield from self._from_entries(where, [dict(zip(names, numbers[first:], strict=False))])

    def _from_json(self, path: Path) -> Iterator[Earlier]:
        """An export, what `run --json` prints, a design, a list of designs, or a table of columns."""
        document = load_json(path, limit=None)
        if isinstance(document, dict) and "counts" in document:
            warnings, best = list(map(str, document.get("warnings") or ())), document.get("best")
            found = self._from_entries(
                str(path), document.get("simulations") or document.get("front") or [best] * bool(best)
            )
            return (
                replace(own, simulator=document.get("simulator"), warnings=warnings) for own in found if own.outputs
            )
        if isinstance(document, list) and any(isinstance(entry, list | dict) for entry in document):
            return self._from_entries(str(path), document)
        return self._from_entries(str(path), [document])

    def _from_entries(self, where: str, entries: Sequence[Any]) -> Iterator[Earlier]:
        for entry in entries:
            if isinstance(entry, list):
                yield from self._from_numbers(where, entry)
            elif not isinstance(entry, Mapping):
                raise ReadError('expected designs such as {"width": 0.5}')
            elif not self._is_nested(entry) and (rows := self._rows_of_columns(entry)):
                yield from self._from_entries(where, rows)
            else:
                nested = self._is_nested(entry)
                own = (
                    {**(entry.get("outputs") or {}), **entry["x"]} if nested else {str(k): v for k, v in entry.items()}
                )
                reader = RowReader(self._codec, list(own), self._needed, exported=SIMULATOR_COLUMN in own)
                x = self._checked(Earlier(where, reader.design(list(own.values()), where))).x
                outputs = (
                    outcome_of(entry.get("outputs") or {}).outputs
                    if nested
                    else reader.outputs(list(own.values()), where)
                )
                yield self._judged(Earlier(where, x, outputs=outputs), entry.get("status"), reader, nested)

    def _is_nested(self, entry: Mapping[str, Any]) -> bool:
        """Whether it has its design under `x`, as an export does."""
        return isinstance(x := entry.get("x"), Mapping) and not all(str(key).isdigit() for key in x)

    def _rows_of_columns(self, entry: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Those of a table that is given as a list for each heading."""
        scalars = [name for name in self._required if name in entry]
        if not scalars or not all(
            isinstance(column, list | dict) or (hasattr(column, "tolist") and column.ndim) for column in entry.values()
        ):
            return []
        columns = [list(column.values() if isinstance(column, dict) else column) for column in entry.values()]
        if len(set(map(len, columns))) > 1:
            raise ReadError("its columns differ in length. Give each a value for every row")
        return [dict(zip(entry, row, strict=True)) for row in zip(*columns, strict=True)]

    def _judged(self, earlier: Earlier, status: Any, reader: RowReader, nested: bool = False) -> Earlier:
        """Without outputs, if its row says that it failed or lacks one that is needed."""
        if self._trusted and not nested:
            for name in (name for name in self._needed if name not in reader.output_names):
                fix = suggest(name, reader.output_names)
                raise InputError(f"{earlier.where}: nothing is headed '{name}', which the problem uses. {fix}")
        failed = "status" not in self._codec.variables and isinstance(status, str) and _FAILED.search(status)
        lacks = self._trusted and not set(self._needed) <= set(earlier.outputs or ())
        return replace(earlier, outputs=None) if failed or lacks else earlier

    def _from_sheet(self, path: Path) -> Iterator[Earlier]:
        variables = self._codec.columns
        texts = [str(option) for kind in variables.values() if isinstance(kind, Listed) for option in kind.options]
        sheet = Sheet(path, self._required, texts, [*variables, *self._needed], units=True)
        digest, status = (sheet.find(own_column(name, variables)) for name in (SIMULATOR_COLUMN, "status"))
        headings = list(map(sheet.bare, sheet.headings))
        for name in (
            *variables,
            *(name for name in self._needed if name.casefold() not in map(str.casefold, variables)),
        ):
            if (column := sheet.find(name)) is not None:
                headings[column] = name
        reader = RowReader(self._codec, headings, self._needed, digest is not None, sheet.number)
        for line, row in sheet.rows():
            where, state = f"{path}:{line}", None if status is None else row[status]
            simulator = row[digest] if digest is not None and re.fullmatch(r"sim-\w+", row[digest]) and state else None
            if not simulator or (state or "").casefold() == "ok":
                outputs = reader.outputs(row, where, strict=self._trusted or bool(simulator))
                yield self._judged(Earlier(where, reader.design(row, where), simulator, outputs), state, reader)


def _bare_numbers(path: Path) -> list[float]:
    text = " ".join(line.partition("#")[0] for _, line in lines(path, any_length=True))
    decimal_commas = "." not in text and bool(re.search(r"\d,\d+[ \t;]+[-\d]", text))
    return list(map(read_number, re.findall(r"[^][\s();,]+", text.replace(",", ".") if decimal_commas else text)))
