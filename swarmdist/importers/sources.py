"""Reading what `warm_start` and `results` name: run folders, tables, JSON, bare numbers and designs."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import InputError, suggest
from swarmdist.failure_signs import state_of
from swarmdist.importers import dialects
from swarmdist.importers.cells import RowReader
from swarmdist.importers.prior_result import PriorResult
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.data import other_unit
from swarmdist.problem.designs import stem_of
from swarmdist.problem.json_values import from_json
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.variables import Listed
from swarmdist.reading.body import records
from swarmdist.reading.headers import split_unit
from swarmdist.reading.json_paths import load_json
from swarmdist.reading.numbers import ReadError, as_sentence, read_number
from swarmdist.reading.scanning import lines
from swarmdist.reading.spreadsheet import Sheet
from swarmdist.reading.workbook import is_workbook
from swarmdist.record import journal
from swarmdist.record.arrays import Reference, resolved
from swarmdist.record.fingerprint import FINGERPRINT
from swarmdist.record.simulation import outputs_of
from swarmdist.record.table import SIMULATOR_COLUMN, own_column
from swarmdist.record.view import RunView


def _exported_warnings(document: Mapping[str, Any]) -> list[Diagnostic]:
    """Where a document does not say what its warnings are about, any may be about the results."""
    if isinstance(by_topic := document.get("warnings_by_topic"), dict):
        return [Diagnostic.from_key(key, str(text)) for key, text in by_topic.items()]
    return [Diagnostic(Topic.REUSED, str(text)) for text in document.get("warnings") or ()]


class PriorReader:
    def __init__(self, parts: CompiledProblem, needed: Sequence[str], label: str, in_part: bool = False) -> None:
        """`needed` are the outputs that the problem uses, and `label` is the option that is being read. Designs may be
        given `in_part`."""
        self._in_part = in_part
        self._parts, self._codec, self._needed, self._label = parts, parts.codec, needed, label
        self._trusted, self._aliases = label == "results", dialects.aliases(parts, needed)
        self._required = [name for name in parts.codec.axes if parts.codec.columns[name].when is None]
        self.warnings: list[Diagnostic] = []

    def read(self, source: Any) -> list[PriorResult]:
        """The designs in one source, but for those whose simulations never finished."""
        if isinstance(source, Path) and not source.exists():
            raise InputError(f"{source}: there is no such run folder or file. Correct the path.")
        where = str(source) if isinstance(source, Path) else self._label
        try:
            if isinstance(source, RunView):
                found: Iterable[PriorResult] = self._from_run(source, str(source.run_dir or "an earlier result"))
            else:
                found = self._from_path(source) if isinstance(source, Path) else self._from_entries(where, [source])
            # A warm start tries the failures of a run again, if the search should come to them.
            return [
                self._checked(own) for own in found if self._trusted or own.outputs is not None or not own.simulator
            ]
        except (ReadError, OSError) as error:
            raise InputError(f"{where}: {as_sentence(error)}") from None

    def _from_path(self, path: Path) -> Iterable[PriorResult]:
        if path.is_dir() or path.name == journal.FILE:
            return self._from_run(RunView.open(path), str(path))
        if path.suffix.lower() == ".json":
            return self._from_json(path)
        if is_workbook(path) or not (bare := dialects.bare_lines(lines(path, any_length=True))):
            return self._from_sheet(path)
        with contextlib.suppress(ReadError):  # its header may be a comment
            return list(self._from_sheet(path))
        return self._from_lines(path, bare)

    def _checked(self, earlier: PriorResult) -> PriorResult:
        """A run may lack a variable that has been added since."""
        names = dict.fromkeys(stem_of(column) for column in self._required)
        lacking = [name for name in names if name not in earlier.x and self._codec.layout[name][0] not in earlier.x]
        if lacking and (not (earlier.simulator or self._in_part) or len(lacking) == len(names)):
            others = [str(key) for key in earlier.x if key not in self._codec.variables]
            fix = suggest(lacking[0], others) if others else "Add it."
            raise InputError(f"{earlier.where}: the design has no '{lacking[0]}'. {fix}")
        return earlier

    def _from_lines(self, path: Path, rows: list[tuple[int, list[str]]]) -> Iterator[PriorResult]:
        simulator, names = self._parts.simulator, list(self._codec.columns)
        order, responses = simulator.order() if simulator else (None, None)
        responses = responses or (self._needed if len(self._needed) == 1 else ())
        headings = dialects.bare_headings([row for _, row in rows], list(order or names), list(responses))
        if headings is None:
            dialects.require_whole_designs(rows * (not self._trusted), len(names))
            yield from self._from_numbers(str(path), [word for _, row in rows for word in row])
            return
        reader = RowReader(self._codec, ["" if name == "-" else name for name in headings], self._needed, False)
        for line, row in rows:
            yield from self._judged(reader, row + [""] * (len(headings) - len(row)), f"{path}:{line}")

    def _from_numbers(self, where: str, numbers: Sequence[Any]) -> Iterator[PriorResult]:
        """Designs end to end, each in the order of the variables."""
        names = list(self._codec.columns)
        if self._trusted:
            raise ReadError(
                "it has no headings, and its lines are not the variables and then the simulator's listed outputs. Name "
                "the columns in its first row"
            )
        if len(numbers) % len(names):
            raise ReadError(f"it has {len(numbers)} numbers, and a design has {len(names)}. Give one for each variable")
        numbers = [
            read_number(own) if isinstance(own, str) and where != self._label and own[-1:].isdigit() else own
            for own in numbers
        ]
        for first in range(0, len(numbers), len(names)):
            yield from self._from_entries(where, [dict(zip(names, numbers[first:], strict=False))])

    def _from_json(self, path: Path) -> Iterator[PriorResult]:
        """An export, what `run --json` prints, a design, a list of designs, or a table of columns."""
        document = load_json(path, limit=None)
        if isinstance(document, dict) and "counts" in document:
            warnings, best = _exported_warnings(document), document.get("best")
            entries = document.get("simulations") or document.get("front") or [best] * bool(best)
            constants = (document.get("problem") or {}).get("define", {})
            own = {"warnings": warnings, "constants": constants}
            found = self._from_entries(str(path), entries, exported=True)
            return (replace(each, simulator=each.simulator or document.get("simulator"), **own) for each in found)
        if isinstance(document, list) and any(isinstance(entry, list | dict) for entry in document):
            return self._from_entries(str(path), document)
        return self._from_entries(str(path), [document])

    def _from_entries(self, where: str, entries: Sequence[Any], exported: bool = False) -> Iterator[PriorResult]:
        for entry in entries:
            if isinstance(entry, list):
                yield from self._from_numbers(where, entry)
            elif not isinstance(entry, Mapping):
                raise ReadError('expected designs such as {"width": 0.5}')
            elif self._is_nested(entry):
                given, ending = entry.get("outputs") or {}, state_of(entry.get("status"))
                x = RowReader(self._codec, list(entry["x"]), (), False).design(list(entry["x"].values()), where)
                stored = {
                    name: Reference(str(own["array"]), own)
                    for name, own in given.items()
                    if isinstance(own, dict) and "array" in own
                }
                short = outcome_of({name: from_json(own) for name, own in given.items() if name not in stored})
                outputs = resolved(short.outputs or {}, stored)
                if self._lacks_stored(outputs, stored, where):
                    yield from [PriorResult(where, entry["x"] | x, outputs=outputs)] * (not self._trusted)
                    continue
                lacks = self._trusted and not exported and not set(self._needed) <= set(outputs)
                if ending != "unfinished" or not (self._trusted or exported):
                    case = entry.get("case")
                    digest = entry.get("simulator") if case else None
                    yield PriorResult(
                        where,
                        entry["x"] | x,
                        digest,
                        None if ending != "ok" or lacks else outputs,
                        case=case and str(case),
                    )
            elif rows := self._rows_of_columns(entry):
                yield from self._from_entries(where, rows)
            else:
                headings, row = dialects.renamed(list(map(str, entry)), self._aliases), list(entry.values())
                cells = dict(zip(headings, row, strict=True))
                state, digest = (cells.get(name) for name in self._own_columns(headings))
                reader = RowReader(self._codec, headings, self._needed, digest is not None)
                yield from self._judged(reader, row, where, state, digest)

    def _lacks_stored(self, outputs: Mapping[str, Any], stored: Mapping[str, Reference], where: str) -> bool:
        """Whether an export refers to an array that is needed, and is no longer there. Any lost one is named."""
        lost = [name for name in stored if name not in outputs]
        needed = [name for name in lost if name in self._needed]
        if lost:
            name = (needed or lost)[0]
            file = stored[name].place.rpartition(":")[0]
            effect = "such results are not reused" if needed else "that output is left out"
            text = (
                f"{where} only refers to '{name}', and {file} cannot be read or belongs to another result, so "
                f"{effect}. Give the run folder, or an export made with --whole."
            )
            self.warnings.append(Diagnostic(Topic.PRIOR_RESULTS, text, "lost arrays"))
        return bool(needed)

    def _own_columns(self, headings: Sequence[str]) -> tuple[str, str]:
        """The headings of the state of a result, and of its simulator's fingerprint."""
        variables, known = self._codec.columns, {heading.casefold(): heading for heading in headings}
        states = [own_column(name, variables) for name in dialects.STATE_COLUMNS]
        state = next((known[name] for name in states if name in known), "\0")
        return state, own_column(SIMULATOR_COLUMN, variables)

    def _is_nested(self, entry: Mapping[str, Any]) -> bool:
        """Whether it has its design under `x`, as an export does."""
        return isinstance(x := entry.get("x"), Mapping) and not all(str(key).isdigit() for key in x)

    def _rows_of_columns(self, entry: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Those of a table that is given as a list for each heading."""
        scalars = set(self._required) & set(dialects.renamed(list(map(str, entry)), self._aliases))
        if not scalars or not all(
            isinstance(column, list | dict) or (hasattr(column, "tolist") and column.ndim) for column in entry.values()
        ):
            return []
        columns = [list(column.values() if isinstance(column, dict) else column) for column in entry.values()]
        if len(set(map(len, columns))) > 1:
            raise ReadError("its columns differ in length. Give each a value for every row")
        return [dict(zip(entry, row, strict=True)) for row in zip(*columns, strict=True)]

    def _judged(
        self, reader: RowReader, row: Sequence[Any], where: str, status: Any = None, digest: Any = None
    ) -> Iterator[PriorResult]:
        """A row's design. It has no outputs if the row says that it failed, or lacks one that is needed."""
        simulator = digest if status and FINGERPRINT.fullmatch(str(digest)) else None
        state = state_of(status)
        if state == "unfinished" and (self._trusted or simulator):
            return
        if self._trusted and (state == "ok" or not simulator):
            for name in (name for name in self._needed if name not in reader.output_names):
                fix = suggest(name, reader.output_names)
                raise InputError(f"{where}: nothing is headed '{name}', which the problem uses. {fix}")
            if lacking := reader.lacking_element():
                raise InputError(f"{where}: nothing is headed '{lacking}'. Give every element, counted from 0.")
        try:
            x = reader.design(row, where)
        except InputError:
            if state == "ok":
                raise
            return  # it ended before all its variables were drawn
        outputs = reader.outputs(row, where, strict=self._trusted or bool(simulator)) if state == "ok" else None
        stored = reader.references(row) if outputs is not None else {}
        whole = resolved(outputs or {}, stored) if stored else outputs
        if self._lacks_stored(whole or {}, stored, where):
            yield from [PriorResult(where, x, simulator, whole)] * (not self._trusted)
            return
        lacks = self._trusted and not set(self._needed) <= set(whole or ())
        case = reader.case(row) if self._parts.definitions.cases else None
        yield PriorResult(where, x, simulator, None if lacks else whole, case=case)

    def _from_sheet(self, path: Path) -> Iterator[PriorResult]:
        codec, variables = self._codec, self._codec.columns
        texts = [str(option) for kind in variables.values() if isinstance(kind, Listed) for option in kind.options]
        names = list(dict.fromkeys([*variables, *codec.variables]))
        names += [name for name in self._needed if name.casefold() not in map(str.casefold, names)]
        sheet = Sheet(path, (), texts, [*self._required, *names, *self._aliases])
        headings = dialects.renamed([split_unit(heading)[0] for heading in sheet.headings], self._aliases)
        for name in (
            *names,
            *(own for own in self._parts.definitions.constants if own.casefold() not in map(str.casefold, names)),
        ):
            if (column := sheet.find(name)) is not None and (name in sheet.headings or name not in headings):
                headings[column] = name
                for text in other_unit(sheet.units[column], self._parts.units.get(stem_of(name))).values():
                    self.warnings.append(Diagnostic(Topic.DATA, f"'{name}' in {path}: {text}", f"unit:{path}:{name}"))
        state, digest = (headings.index(name) if name in headings else None for name in self._own_columns(headings))
        given = [name for name in self._required if name in headings or stem_of(name) in headings]
        for name in (
            ()
            if given and (digest is not None or self._in_part)
            else (name for name in self._required if name not in given)
        ):
            sheet.require(name)
        reader = RowReader(codec, headings, self._needed, digest is not None, sheet.number)
        for line, row in records(sheet):
            if any(row):
                own = (None if column is None else row[column] for column in (state, digest))
                yield from self._judged(reader, row, f"{path}:{line}", *own)
        self.warnings += [
            Diagnostic(Topic.DATA, f"{path}: {text}", f"{kind}:{path}") for kind, text in sheet.doubts.items()
        ]

    def _from_run(self, result: RunView, where: str) -> Iterator[PriorResult]:
        digest, warnings = cache(result.ledger.fingerprint), list(result.ledger.warnings.values())
        sign = result.statement.sign
        arrays = result.ledger.arrays
        arrays.check_all()
        same_aim = result.statement.signs == {own.expression.text: own.sign for own in self._parts.objectives}
        for own in result.simulations:
            if state_of(own.status) != "unfinished" and own.id not in result.ledger.excused:
                outputs = outputs_of(own) if own.status == "ok" else None
                if own.id not in arrays.lost or set(self._needed) <= set(outputs or ()):
                    constants = result.statement.define | result.statement.cases.get(own.case or "", {})
                    found = PriorResult(where, own.x, digest(own.case), outputs, warnings, 0, constants, case=own.case)
                    standing = None if own.objective is None else (own.violation or 0.0, sign * own.objective)
                    was_best = same_aim and result.best is not None and own.id == result.best.id
                    yield replace(found, standing=standing, was_best=was_best)
        self.warnings += [Diagnostic(Topic.PRIOR_RESULTS, arrays.loss(), f"lost:{where}")] if arrays.lost else []
