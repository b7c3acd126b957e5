"""A run as a table with one row per simulation: the layout of exports and data frames."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from swarmdist.problem.designs import flatten, stem_of
from swarmdist.problem.simulator import Outputs
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of, brief_outputs, described_outputs

# The table's own columns. These hold the attributes of a `Simulation` that they are named after.
_LEADING = ("id", "status", "feasible", "objective", "violation")
_TRAILING = ("cause", "pool", "node", "started_at", "ended_at", "seconds")
SIMULATOR_COLUMN = "simulator"
_BUILT_IN = (*_LEADING, *_TRAILING, "source", SIMULATOR_COLUMN)

# The columns whose headings always begin with "run.".
_FRONT = "run.front"
_OBJECTIVE = "run.objective:"  # before each of several
_PROPOSER = "run.proposer"
_SEED = "run.seed"
CASE_COLUMN = "run.case"
_CORNER = "run.corner"
DOUBTS_COLUMN = "run.doubts"
_FIGURES = ("size", "min", "max", "mean", "array")  # of a stored array
STORED = "run.array:"  # before the name of one, over its references
_DERIVED = (
    _FRONT,
    _OBJECTIVE,
    _PROPOSER,
    _SEED,
    CASE_COLUMN,
    _CORNER,
    DOUBTS_COLUMN,
    *(f"run.{figure}:" for figure in _FIGURES),
)

_INDICES = re.compile(r"(?:\s*\[\s*\d+(?:\s*,\s*\d+)*\s*\])+$")  # such as [2][1] or [2, 1]
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def built_in_column(name: str, variables: Collection[str]) -> str:
    """The heading of one of the table's own columns, which gives way to a variable of the same name."""
    is_taken = name.casefold() in map(str.casefold, variables)
    return f"run.{name}" if is_taken or name == "source" else name


def output_column(name: str, variables: Collection[str]) -> str:
    """The heading of an output, marked if it could be taken for another column."""
    taken = {stem_of(column).casefold() for column in (*variables, *_BUILT_IN)}
    return f"output.{name}" if name.casefold() in taken else name


def figure_column(figure: str, name: str) -> str:
    """The heading of one figure of a stored array, such as its `max`."""
    return f"run.{figure}:{name}"


def output_names(headings: Sequence[str], variables: Collection[str]) -> dict[int, tuple[str, tuple[int, ...]]]:
    """For each column of a table that holds an output: the output's name, and the index of its element if any."""
    built_in = [built_in_column(name, variables) for name in _BUILT_IN]
    others = {heading.casefold() for heading in (*variables, *built_in)}
    found = {}
    for column, heading in enumerate(map(unescape, headings)):
        if not heading or heading.casefold() in others or heading.startswith(_DERIVED):
            continue
        name = _INDICES.sub("", heading)
        index = tuple(int(digits) for digits in re.findall(r"\d+", heading.removeprefix(name)))
        found[column] = name.removeprefix("output."), index
    return found


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")):
        return f"'{text}"
    return text


def unescape(cell: str) -> str:
    """The text that `escape` has made a cell from."""
    return cell[1:] if escape(cell[1:]) == cell else cell


def tabulate(ledger: Ledger, whole: bool = False) -> tuple[list[str], Iterator[list[Any]]]:
    """The headings and the rows. An array output takes a column per element, such as `stress[0]` or `u[2][1]`.

    Unless it is wanted `whole`, one that is stored takes a reference and a few figures instead.
    """
    layout = _Layout(ledger, whole)
    return layout.headings(), map(layout.row, ledger.simulations)


class _Layout:
    """The columns of one run's table. `headings` and `row` go through them in the same order."""

    def __init__(self, ledger: Ledger, whole: bool) -> None:
        statement = ledger.statement
        self._whole = whole
        self._variables = list(statement.columns())
        self._objectives = list(statement.signs) if statement.several else []  # those that have a column each
        self._leading = list(_LEADING)
        if statement.several:
            self._leading.remove("objective")
        self._trailing = list(_TRAILING)
        if any(simulation.source for simulation in ledger.simulations):
            self._trailing.append("source")
        self._has_cases = bool(statement.cases)
        self._has_corners = any(simulation.corner for simulation in ledger.simulations)
        self._has_doubts = any(simulation.doubts for simulation in ledger.simulations)
        self._seed_of = ledger.seed_of if statement.noisy else None
        self._front = {member.id for member in ledger.verdicts.front_members}
        self._fingerprint = cache(ledger.fingerprint)
        self._extents: dict[tuple[str, int], tuple[int, ...]] = {}  # by output and number of axes: the largest shape
        self._stored: list[str] = []  # the outputs that have figures in place of their elements
        for simulation in ledger.simulations:
            self._make_room_for(simulation)

    def _outputs_and_references(self, simulation: Simulation) -> tuple[Outputs, dict[str, str]]:
        if self._whole:
            return arrays_of(simulation), {}
        return brief_outputs(simulation)

    def _make_room_for(self, simulation: Simulation) -> None:
        outputs, references = self._outputs_and_references(simulation)
        self._stored += [name for name in references if name not in self._stored]
        for name, value in outputs.items():
            shape = np.shape(value)
            so_far = self._extents.get((name, len(shape)), shape)
            self._extents[name, len(shape)] = tuple(map(max, so_far, shape))

    def headings(self) -> list[str]:
        variables = self._variables
        headings = [built_in_column(name, variables) for name in self._leading]
        if self._has_cases:
            headings.append(CASE_COLUMN)
        if self._has_corners:
            headings.append(_CORNER)
        if self._has_doubts:
            headings.append(DOUBTS_COLUMN)
        if self._objectives:
            headings.append(_FRONT)
            headings += [_OBJECTIVE + text for text in self._objectives]
        headings += variables
        for (name, _), extent in self._extents.items():
            heading = output_column(name, variables)
            for place in np.ndindex(extent):
                headings.append(heading + "".join(f"[{index}]" for index in place))
        headings += [figure_column(figure, name) for name in self._stored for figure in _FIGURES]
        headings += [built_in_column(name, variables) for name in self._trailing]
        if self._seed_of:
            headings.append(_SEED)
        return [*headings, built_in_column(SIMULATOR_COLUMN, variables), _PROPOSER]

    def row(self, simulation: Simulation) -> list[Any]:
        cells = [getattr(simulation, name) for name in self._leading]
        if self._has_cases:
            cells.append(simulation.case)
        if self._has_corners:
            cells.append(simulation.corner)
        if self._has_doubts:
            cells.append(" ".join(simulation.doubts))
        if self._objectives:
            objectives = simulation.objectives or {}
            cells.append(simulation.id in self._front)
            cells += [objectives.get(text) for text in self._objectives]
        x = flatten(simulation.x)
        cells += [x.get(name) for name in self._variables]
        outputs, references = self._outputs_and_references(simulation)
        cells += self._element_cells(outputs)
        cells += self._figure_cells(simulation, references)
        cells += [getattr(simulation, name) for name in self._trailing]
        if self._seed_of:
            cells.append(self._seed_of(simulation))
        return [*cells, self._fingerprint(simulation.case), simulation.proposer]

    def _element_cells(self, outputs: Outputs) -> list[Any]:
        """The elements of each output. One that is smaller than its extent leaves cells empty."""
        cells = []
        for (name, axes), extent in self._extents.items():
            block = np.full(extent, None, dtype=object)
            if name in outputs and np.ndim(outputs[name]) == axes:
                its_part = tuple(slice(length) for length in np.shape(outputs[name]))
                block[its_part] = outputs[name]
            cells += block.ravel().tolist()
        return cells

    def _figure_cells(self, simulation: Simulation, references: dict[str, str]) -> list[Any]:
        """The figures of each stored array. They are empty if the simulation lacks it, or has lost its file."""
        described = described_outputs(simulation) if references else None
        cells = []
        for name in self._stored:
            figures = {}
            if described and name in references and name in described:
                figures = described[name] | {"size": math.prod(described[name]["shape"])}
            cells += [figures.get(figure) for figure in _FIGURES]
        return cells


def as_dataframe(rows: list[Any], columns: list[str]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe() needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(rows, columns=columns)
