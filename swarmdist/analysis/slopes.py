"""The signed slopes of the objective, and of each limit that is near, at the best design."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from swarmdist.analysis.neighbourhood import Neighbourhood, scatter
from swarmdist.problem.axes import Array
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.evaluator import Margin
from swarmdist.swarm.models.archive import Point

_SPACING = 3e-4  # of the box, between sites
_STEP = 1e-4  # of the box, each way
_NEAR = 0.05  # of the box: a limit that is further away is left out
_AGREEMENT = 0.25  # of a function's steepest slope, within which the replicates must agree
_NONE = 1e-6  # of that slope: less is the model's own error


def slopes(near: Neighbourhood, margins: Sequence[Margin]) -> tuple[list[dict[str, Any]], list[str]]:
    """The records, and the variables that lack one somewhere. A discrete one's is taken across its neighbours."""
    scaling, objective = near.scaling, near.judging.objectives[0]
    axes = np.flatnonzero(near.movable & np.isfinite(scaling.numbers(near.z)) & ~scaling.unordered)
    ends = (
        np.where(scaling.discrete, level, near.z + step).clip(0, 1)
        for level, step in zip(scaling.neighbours(near.z), (-_STEP, _STEP), strict=True)
    )
    low, high = (np.where(np.eye(len(near.z), dtype=bool)[axes], own, near.z) for own in ends)
    widths, steps = (scaling.numbers(high) - scaling.numbers(low))[np.arange(len(axes)), axes], (high - low).sum(axis=1)
    designs, links = np.vstack([near.z, low, high]), list(near.labelled_links(margins))
    is_exact = near.evaluator.cheap_objective and not any(link.simulated for _, link in links)
    replicates = [] if is_exact else near.replicates(_SPACING)
    seen = near.informed(replicates[0])[axes] if replicates else np.ones(len(axes), dtype=bool)

    def functions() -> Iterator[tuple[str, float, bool, list[Callable[[Array], Array]]]]:
        cheap = near.evaluator.cheap_objective
        yield (
            objective.expression.text,
            objective.sign,
            False,
            [near.cheap_objective] if cheap else list(map(near.objective, replicates)),
        )
        for label, link in links:
            yield label, -link.rise, True, list(map(partial(_rows, near, link), replicates if link.simulated else [[]]))

    records, unsure = list[dict[str, Any]](), dict[str, None]()
    for label, sign, is_limit, models in functions() if axes.size else ():
        tables = [model(designs) for model in models]
        values = np.array([table[:, table[0].argmax() if len(table[0]) else 0] for table in tables])
        rises = (values[:, 1 + len(axes) :] - values[:, 1 : 1 + len(axes)]) / steps
        middle, errors = np.median(rises, axis=0), scatter(rises) if len(rises) > 1 else 0 * steps
        if (is_limit and -values[0, 0] > _NEAR * np.linalg.norm(middle)) or any(own["of"] == label for own in records):
            continue
        steepest = np.abs(middle).max()
        for place, name in enumerate(np.array(near.names)[axes].tolist()):
            if errors[place] <= _AGREEMENT * steepest and (seen[place] or len(rises) == 1):
                slope, unit = middle[place] * (abs(middle[place]) > _NONE * steepest), steps[place] / widths[place]
                records.append(
                    {
                        "of": label,
                        "variable": name,
                        "slope": float(sign * slope * unit) + 0.0,
                        "error": float(abs(errors[place] * unit)),
                    }
                )
            else:
                unsure[name] = None
    return records, list(unsure)


def _rows(near: Neighbourhood, link: Comparison, sites: list[Point]) -> Callable[[Array], Array]:
    """Of an equality, only its first side."""
    model = near.link_model(link, sites)
    return lambda z: model(z)[:, :: 1 + link.equality]
