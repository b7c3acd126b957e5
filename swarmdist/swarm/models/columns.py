"""The table that a model is fitted on: a column for each piece of the objective and each row of the constraints."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.swarm.models.archive import PIECES
from swarmdist.swarm.models.composite import Composite
from swarmdist.swarm.models.edge import LEVEL
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import stack
from swarmdist.swarm.models.sites import Sites


class Columns(NamedTuple):
    """Some columns. Each is modelled directly, or composed from the terms of its expression."""

    values: Array  # a row for each site
    expressions: NDArray[np.intp]  # as the grey box numbers them, but 1 for every row that is modelled directly
    sources: NDArray[np.intp]  # the place of such a row among a result's rows; else -1
    poles: Array  # where the quantity behind each would be 0

    @classmethod
    def of_rows(cls, values: Array, sources: NDArray[np.intp], poles: Array) -> "Columns":
        return cls(values, np.ones_like(sources), sources, poles)

    @classmethod
    def of_expressions(cls, values: Array, expressions: NDArray[np.intp]) -> "Columns":
        return cls(values, expressions, np.full(len(expressions), -1), np.zeros(len(expressions)))

    @classmethod
    def joined(cls, blocks: list["Columns"]) -> "Columns":
        return cls(*(np.hstack(parts) for parts in zip(*blocks, strict=True)))


def all_columns(modeller: Modeller, sites: Sites, rows: Array, composite: Composite | None) -> Columns:
    """The direct pieces, the direct rows, and then all that is composed. `rows` are those of the sites, stacked."""
    composed = composite.expressions if composite else np.zeros(0, dtype=int)
    blocks = [_direct_pieces(modeller, sites, composed), _direct_rows(modeller, sites, rows, composed)]
    if composite:
        blocks.append(Columns.of_expressions(composite.at_sites, composed))
    return Columns.joined(blocks)


def _direct_pieces(modeller: Modeller, sites: Sites, composed: NDArray[np.intp]) -> Columns:
    space = modeller.space
    pieces = stack([point.pieces for point in sites.points])
    if 0 not in composed and not space.cheap_objective:
        governing = modeller.governing(sites, PIECES)
        if governing:
            pieces = governing.values
    count = pieces.shape[1]
    expressions = -np.arange(count) if space.several_objectives else np.zeros(count, dtype=int)
    kept = np.zeros(count, dtype=bool) if space.cheap_objective else ~np.isin(expressions, composed)
    return Columns.of_expressions(pieces[:, kept], expressions[kept])


def _direct_rows(modeller: Modeller, sites: Sites, rows: Array, composed: NDArray[np.intp]) -> Columns:
    """The plain rows, and then the elements of each field that may govern."""
    box = modeller.space.grey_box
    centre = sites.points[0]
    flags = modeller.archive.flags
    count = rows.shape[1]
    plain = np.ones(count, dtype=bool)
    if len(flags) == count:  # a flag is interpolated, unless the edge stands for it
        rows = np.where(flags, np.where(rows > 0, 1 - LEVEL, -LEVEL), rows)
        if not modeller.patchy and not modeller.space.several_objectives:
            plain = ~flags
    for comparison in np.unique(composed[composed > 0]).tolist():
        plain[centre.span(comparison)] = False

    fields = []
    is_aligned = len(flags) == count and all(point.spans == centre.spans for point in sites.points)
    for kind, comparison in centre.fields:
        if kind != "rows" or not is_aligned:
            continue
        row = centre.span(comparison).start
        if not plain[row] or flags[row]:
            continue
        governing = modeller.governing(sites, ("rows", comparison), level=0.0)
        if governing:
            plain[row] = False
            sources = np.full(len(governing.places), row)
            fields.append(Columns.of_rows(governing.values, sources, box.poles_at(comparison, governing.places)))

    poles = np.resize(box.poles(centre.spans), count)
    return Columns.joined([Columns.of_rows(rows[:, plain], np.flatnonzero(plain), poles[plain]), *fields])
