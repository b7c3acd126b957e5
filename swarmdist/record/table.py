"""A run as a table with one row per simulation: the layout of exports and data frames."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from swarmdist.problem.designs import flatten, stem_of
from swarmdist.problem.simulator import Outputs
from swarmdist.record.combined import members_of
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of, brief_outputs, described_outputs

_LEADING = ("id", "status", "feasible", "objective", "violation")
_TRAILING = ("cause", "pool", "node", "started_at", "ended_at", "seconds")
SIMULATOR_COLUMN = "simulator"
_OWN = (*_LEADING, *_TRAILING, "source", SIMULATOR_COLUMN)
_OBJECTIVE = "run.objective:"  # before each of several
_PROPOSER, CASE_COLUMN, _CORNER = "run.proposer", "run.case", "run.corner"
_FIGURES = ("size", "min", "max", "mean", "array")  # of a stored array
STORED = "run.array:"  # before the name of one, over its references
_DERIVED = ("run.front", _OBJECTIVE, _PROPOSER, CASE_COLUMN, _CORNER, *(f"run.{figure}:" for figure in _FIGURES))
_INDICES = re.compile(r"(?:\s*\[\s*\d+(?:\s*,\s*\d+)*\s*\])+$")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def own_column(name: str, variables: Collection[str]) -> str:
    """The heading of one of the table's own columns, which gives way to a variable of the same name."""
    return f"run.{name}" if name == "source" or name.casefold() in map(str.casefold, variables) else name


def output_column(name: str, variables: Collection[str]) -> str:
    """The heading of an output, marked if it could be taken for another column."""
    taken = (stem_of(column).casefold() for column in (*variables, *_OWN))
    return f"output.{name}" if name.casefold() in taken else name


def figure_column(figure: str, name: str) -> str:
    """The heading of one figure of a stored array, such as its `max`."""
    return f"run.{figure}:{name}"


def output_names(headings: Sequence[str], variables: Collection[str]) -> dict[int, tuple[str, tuple[int, ...]]]:
    """The reverse: for each column of an output, the output's name and the index of its element, if any."""
    others = {name.casefold() for name in (*variables, *(own_column(own, variables) for own in _OWN))}
    found = {}
    for column, heading in enumerate(map(unescape, headings)):
        if heading and heading.casefold() not in others and not heading.startswith(_DERIVED):
            name = _INDICES.sub("", heading)
            found[column] = name.removeprefix("output."), tuple(map(int, re.findall(r"\d+", heading[len(name) :])))
    return found


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r") else text


def unescape(cell: str) -> str:
    return cell[1:] if escape(cell[1:]) == cell else cell


def tabulate(ledger: Ledger, whole: bool = False) -> tuple[list[str], Iterator[list[Any]]]:
    """The headings and the rows. An array output takes a column per element, such as `stress[0]` or `u[2][1]`.

    Unless it is wanted `whole`, one that is stored takes a reference and a few figures instead.
    """
    variables = list(ledger.statement.columns())
    trailing = [*_TRAILING, *["source"] * any(simulation.source for simulation in ledger.simulations)]
    digest, has_cases = cache(ledger.fingerprint), bool(ledger.statement.cases)
    has_corners = any(simulation.corner for simulation in ledger.simulations)
    extents: dict[tuple[str, int], tuple[int, ...]] = {}  # of each output, by its number of axes
    stored: dict[str, None] = {}

    def outputs_of(simulation: Simulation) -> tuple[Outputs, dict[str, str]]:
        return (arrays_of(simulation), {}) if whole else brief_outputs(simulation)

    for outputs, references in map(outputs_of, ledger.simulations):
        stored |= dict.fromkeys(references)
        for name, value in outputs.items():
            key = name, np.ndim(value)
            extents[key] = tuple(map(max, extents.get(key, np.shape(value)), np.shape(value)))
    several, front = len(ledger.statement.signs) > 1, {own.id for member in ledger.front for own in members_of(member)}
    leading = [name for name in _LEADING if name != "objective" or not several]
    headings = [own_column(name, variables) for name in leading] + [CASE_COLUMN] * has_cases + [_CORNER] * has_corners
    headings += ["run.front", *(_OBJECTIVE + text for text in ledger.statement.signs)] * several + variables
    for (name, _), extent in extents.items():
        heading = output_column(name, variables)
        headings += [heading + "".join(f"[{index}]" for index in place) for place in np.ndindex(extent)]
    headings += [figure_column(figure, name) for name in stored for figure in _FIGURES]
    headings += [own_column(name, variables) for name in (*trailing, SIMULATOR_COLUMN)] + [_PROPOSER]

    def row(simulation: Simulation) -> list[Any]:
        x = flatten(simulation.x)
        cells = [getattr(simulation, name) for name in leading] + [simulation.case] * has_cases
        cells += [simulation.corner] * has_corners
        cells += [simulation.id in front, *map((simulation.objectives or {}).get, ledger.statement.signs)] * several
        cells += [x.get(name) for name in variables]
        outputs, references = outputs_of(simulation)
        for (name, rank), extent in extents.items():
            block = np.full(extent, None, dtype=object)
            if name in outputs and np.ndim(outputs[name]) == rank:
                block[tuple(map(slice, np.shape(outputs[name])))] = outputs[name]
            cells += block.ravel().tolist()
        described = (described_outputs(simulation) if references else None) or {}
        for name in stored:
            own: dict[str, Any] = described.get(name, {}) if name in references else {}
            cells += [*map((own | {"size": math.prod(own["shape"])} if own else {}).get, _FIGURES)]
        return [*cells, *(getattr(simulation, name) for name in trailing), digest(simulation.case), simulation.proposer]

    return headings, map(row, ledger.simulations)


def as_dataframe(rows: list[Any], columns: list[str]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe() needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(rows, columns=columns)
