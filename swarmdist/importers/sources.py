"""Reading what `warm_start` and `results` name: run folders, tables, JSON, bare numbers and designs."""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from swarmdist.diagnostics import Diagnostic
from swarmdist.errors import InputError, suggest
from swarmdist.importers import bare_numbers, documents, runs, tables
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.request import Request
from swarmdist.problem.compiled import CompiledProblem
from swarmdist.problem.designs import stem_of
from swarmdist.reading.numbers import ReadError, as_sentence
from swarmdist.reading.workbook import is_workbook
from swarmdist.record import journal
from swarmdist.record.view import RunView


class PriorReader:
    """Hands each source to the reader of its kind, and checks that the designs are whole.

    `needed` are the outputs that the problem uses, and `label` is the option that is being read. With `in_part`, a
    design may lack variables.
    """

    def __init__(self, parts: CompiledProblem, needed: Sequence[str], label: str, in_part: bool = False) -> None:
        self._request = Request(parts, needed, label, in_part)

    @property
    def warnings(self) -> list[Diagnostic]:
        """The warnings about all the sources so far."""
        return self._request.warnings

    def read(self, source: Any) -> list[PriorResult]:
        """The designs in one source, but for those whose simulations never finished."""
        if isinstance(source, Path) and not source.exists():
            raise InputError(f"{source}: there is no such run folder or file. Correct the path.")
        priors = []
        try:
            for prior in self._from_source(source):
                failed_in_a_run = bool(prior.simulator) and prior.outputs is None
                if failed_in_a_run and not self._request.trusted:
                    continue  # a warm start tries it again, if the search should come to it
                self._check_variables(prior)
                priors.append(prior)
        except (ReadError, OSError) as error:
            where = source if isinstance(source, Path) else self._request.label
            raise InputError(f"{where}: {as_sentence(error)}") from None
        return priors

    def _from_source(self, source: Any) -> Iterable[PriorResult]:
        if isinstance(source, RunView):
            return runs.from_run(self._request, source, str(source.run_dir or "an earlier result"))
        if isinstance(source, Path):
            return self._from_path(source)
        return documents.from_entries(self._request, [source], self._request.label)

    def _from_path(self, path: Path) -> Iterable[PriorResult]:
        if path.is_dir() or path.name == journal.FILE:
            return runs.from_run(self._request, RunView.open(path), str(path))
        if path.suffix.lower() == ".json":
            return documents.from_json_file(self._request, path)
        numbers = None if is_workbook(path) else bare_numbers.rows_of(path)
        if not numbers:
            return tables.from_sheet(self._request, path)
        with contextlib.suppress(ReadError):  # its header may be a comment
            return list(tables.from_sheet(self._request, path))
        return bare_numbers.from_rows(self._request, numbers, str(path))

    def _check_variables(self, prior: PriorResult) -> None:
        """Refuse a design that lacks a variable. One from a run may lack those that have been added since."""
        codec = self._request.codec
        names = dict.fromkeys(stem_of(column) for column in self._request.required)
        lacking = [name for name in names if name not in prior.x and codec.layout[name][0] not in prior.x]
        if not lacking:
            return
        if (prior.simulator or self._request.in_part) and len(lacking) < len(names):
            return
        others = [str(key) for key in prior.x if key not in codec.variables]
        fix = suggest(lacking[0], others) if others else "Add it."
        raise InputError(f"{prior.where}: the design has no '{lacking[0]}'. {fix}")
