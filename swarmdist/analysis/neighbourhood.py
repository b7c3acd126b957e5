"""The recorded results round the best design, and models of them.

Every figure is worked out on several models, each without some of the results. Where they disagree there is no figure.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmdist.analysis.margin_places import margin_places
from swarmdist.errors import EvaluationError, InputError
from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.designs import flatten
from swarmdist.problem.evaluator import Evaluator, Margin
from swarmdist.problem.expression import Scope
from swarmdist.problem.json_values import to_json
from swarmdist.problem.problem import compiled
from swarmdist.problem.variables import Design, Real, as_variable
from swarmdist.record.combined import members_of
from swarmdist.record.simulation import Simulation, arrays_of, outputs_of
from swarmdist.record.statement import Statement
from swarmdist.record.view import RunView
from swarmdist.swarm.interface import Evaluation, Space, TrainingResult
from swarmdist.swarm.models.archive import CAPACITY, Point
from swarmdist.swarm.models.lessons import evaluations
from swarmdist.swarm.models.model import Model
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import differences
from swarmdist.swarm.models.sites import Sites, spread_out
from swarmdist.swarm.models.surrogate import Outputs

_REPLICATES, _KEPT = 11, 0.8  # models, and the share of the sites that each has
_SITES, _SITES_PER_VARIABLE = 120, 3
_MOST_VALUES = 5 * 10**6  # of all the outputs that are read: detail against time
_BLIND = 1e-4  # of the box: results that differ by less along a direction say nothing of it
_TIED = 0.05  # of a variable, that lies along such directions
AT_BOUND = 1e-4

Predictor = Callable[[Array], Array]  # from a row per design to a row of values for each


class UnsupportedError(Exception):
    """The results cannot support a figure. The message says why."""


class Zoom(NamedTuple):
    """A box round the best design."""

    results: int  # it holds so many of the best for each variable
    share: float  # and reaches at least so far, of each value


def scatter(estimates: Array) -> Array:
    """How far the replicates lie from their median, but for the furthest."""
    return np.asarray(np.sort(np.abs(estimates - np.median(estimates, axis=0)), axis=0)[-2])


def _zoomed(run: RunView, best: Simulation, zoom: Zoom) -> Statement:
    """The statement with narrower bounds, so that what is near does not depend on how wide the user drew them."""
    sign, variables = run.statement.sign, dict(run.statement.variables)
    results = sorted((s for s in run.results if s.objective is not None), key=lambda s: sign * (s.objective or 0.0))
    better = results[: zoom.results * (len(flatten(best.x)) + 1)]
    for name, stated in variables.items():
        if isinstance(as_variable(stated), Real):
            value = np.array(best.x[name])
            reach = np.maximum(np.abs([own.x[name] - value for own in better]).max(axis=0), zoom.share * np.abs(value))
            reach = np.where(reach > 0, reach, np.inf)
            ends = {"low": np.maximum(value - reach, stated["low"]), "high": np.minimum(value + reach, stated["high"])}
            variables[name] = {key: own for key, own in stated.items() if key not in ("start", "tolerance")} | to_json(
                {key: np.asarray(end) for key, end in ends.items()}
            )
    return dataclasses.replace(run.statement, variables=variables)


def space_of(evaluator: Evaluator) -> Space:
    return Space(evaluator, lambda u: evaluator.codec.design(u.tolist()), evaluator.check, bool)


class Neighbourhood:
    def __init__(self, run: RunView, best: Simulation, zoom: Zoom | None = None) -> None:
        statement = run.statement if zoom is None else _zoomed(run, best, zoom)
        problem, self.stated = statement.as_problem(), statement.expression_places
        self._run = run
        self.parts, self.evaluator = compiled(problem), Evaluator(problem)
        if self.evaluator.cases:
            self.evaluator.learn_shapes_of(map(arrays_of, members_of(best)))
        self.judging = self.evaluator.judging
        self.names, self.best = list(self.evaluator.codec.axes), best
        space = space_of(self.evaluator)
        self._modeller = Modeller(space)
        self.scaling, self.archive = self._modeller.scaling, self._modeller.archive
        self.movable = (space.levels != 1) & ~np.isin(self.names, self.evaluator.codec.resting(best.x))
        self.reals = ~self.scaling.discrete & self.movable
        self.z = self._place(best.x)
        self._simulations: dict[Point, Simulation] = {}
        picks_cases = bool(self.evaluator.cases) and self.evaluator.required != self.evaluator.cases
        if picks_cases and not run.statement.noisy:  # most of what it knows lies in designs that lack some cases
            known = (TrainingResult(own.x, outputs_of(own), own.case) for own in run.simulations if own.status == "ok")
            for z, evaluation in evaluations(self._modeller, known, self.z):
                self._simulations = {self.archive.add(z, evaluation): best}
        for z, simulation in () if self._simulations else self._nearest(run):
            with contextlib.suppress(EvaluationError):  # its arrays are lost
                self._add(z, simulation)
        if not any(own is best for own in self._simulations.values()):
            raise UnsupportedError("the arrays of the best result are lost")
        self.centre = self.archive.points[-1]  # the best comes last

    def _place(self, x: Design) -> Array:
        return self.scaling.from_unit(self.evaluator.codec.place(x)[1])

    def _nearest(self, run: RunView) -> Iterator[tuple[Array, Simulation]]:
        """The nearest results, and a share of the others, since a long run crowds round its answer."""
        placed = []
        for simulation in run.results:
            if simulation.objective is not None and simulation is not self.best:
                with contextlib.suppress(InputError):  # an edit has put it out of bounds
                    placed.append((self._place(simulation.x), simulation))
        for simulation in (own for own in run.simulations if own.corner and own.status == "ok" and not own.case):
            placed += [(z, simulation)] if (z := self.scaling.place(simulation.x)) is not None else []
        placed.sort(key=lambda pair: float(np.linalg.norm(pair[0] - self.z)))
        values = sum(np.size(value) for value in arrays_of(self.best).values())
        half = min(CAPACITY // 2 - 1, max(_MOST_VALUES // (2 * values + 1), self.scaling.size + 20))
        yield from reversed(placed[:half] + placed[half :: len(placed) // half + 1][:half])
        yield self.z, self.best

    def _add(self, z: Array, simulation: Simulation) -> Point:
        x, outputs = simulation.x, arrays_of(simulation)
        objective, rows, violation, pieces, _, spans = assessment = self.evaluator.assess(x, outputs)
        terms = self.evaluator.terms(x, outputs, assessment)
        point = self.archive.add(
            z, Evaluation("ok", objective, (), 0.0, rows, violation, pieces, terms=terms, spans=spans)
        )
        self._simulations[point] = simulation
        return point

    def design(self, z: Array) -> Design:
        return self.evaluator.codec.design(self.scaling.to_unit(z).tolist())

    def value(self, name: str) -> Any:
        return flatten(self.best.x)[name]

    def scope(self, point: Point) -> Scope:
        simulation = self._simulations[point]
        return self.evaluator.scope(simulation.x, arrays_of(simulation))

    def replicates(self, spacing: float) -> list[list[Point]]:
        """Sets of sites that lie at least `spacing` apart, and further the remoter they are."""
        points = [self.centre, *(own for own in self.archive.results if own is not self.centre)]
        places, most = (
            self.scaling.embed(np.array([own.z for own in points])),
            max(_SITES, _SITES_PER_VARIABLE * self.scaling.size),
        )
        centre, *others = (points[index] for index in spread_out(places, spacing, most))
        if len(others) <= (least := int(self.movable.sum()) + 1):
            raise UnsupportedError(f"it takes more than {least + 1} distinct results, and there are {len(others) + 1}")
        rng, count = np.random.default_rng(0), max(round(_KEPT * len(others)), least)
        picks = (np.sort(rng.choice(len(others), count, replace=False)) for _ in range(_REPLICATES - 1))
        return [[centre, *others], *([centre, *(others[index] for index in pick)] for pick in picks)]

    def blind(self, sites: list[Point]) -> Array:
        """As rows, the directions among the real variables along which the sites do not differ."""
        offsets = np.array([point.z for point in sites])[:, self.reals] - self.z[self.reals]
        squares, directions = np.linalg.eigh(offsets.T @ offsets)
        return np.asarray(directions.T[squares < _BLIND**2])

    def model(self, sites: list[Point], values: Array, poles: Array, together: bool = False) -> Predictor:
        """Of the columns of `values`, whose quantities are 0 at the `poles`."""
        groups = np.zeros(values.shape[1], dtype=int) if together else None
        surrogate = self._modeller.surrogate(Sites.of(sites), Outputs(values, values[0], poles, groups=groups))
        return lambda z: surrogate.scales.undo(surrogate.predict(z)[0])

    def informed(self, sites: list[Point]) -> Mask:
        """The axes whose effects the sites tell apart."""
        offsets = np.array([point.z for point in sites])[:, self.movable] - self.z[self.movable]
        squares, directions = np.linalg.eigh(offsets.T @ offsets)
        found: Mask = self.movable.copy()
        found[self.movable] = np.linalg.norm(directions[:, squares < _BLIND**2], axis=1) < _TIED
        return found

    def labelled_links(self, margins: Sequence[Margin]) -> Iterator[tuple[str, Comparison]]:
        """Of the constraints that are text."""
        for place, links in zip(margin_places(self._run, margins, self.stated), self.judging.links, strict=True):
            if place is not None:
                yield from ((margins[place].constraint, link) for link in links if isinstance(link, Comparison))

    def link_model(self, link: Comparison, sites: list[Point], between_levels: bool = False) -> Predictor:
        """Its rows: exact if it is cheap, and else modelled. Of a field, those that may govern."""
        if link.simulated:
            number = 1 + [
                own for links in self.judging.links for own in links if getattr(own, "simulated", False)
            ].index(link)
            values, places = self._modeller.rows(Sites.of(sites), number)
            return self.model(sites, values, self.evaluator.grey_box.poles_at(number, places))
        definitions, design = self.judging.definitions, self._part if between_levels else self.design
        plan = definitions.plan(link.names)
        return lambda z: np.array([link.rows(definitions.scope(design(row), plan)) for row in z])

    def _part(self, z: Array) -> Design:
        moved = zip(self.names, self.scaling.numbers(z).tolist(), z != self.z, strict=True)
        return self.evaluator.codec.gathered(flatten(self.best.x) | {name: value for name, value, own in moved if own})

    def reaches(self) -> Array:
        """Of the stated tolerances, along the real axes."""
        own, values = self.evaluator.corners.columns, flatten(self.best.x)
        low, high = self.scaling.within(
            self.z, np.array([own[n].reach(values[n]) if n in own else 0.0 for n in self.names])
        )
        return np.asarray((high - low)[self.reals] / 2)

    def objective(self, sites: list[Point]) -> Predictor:
        """The pieces of the objective, as it is minimised."""
        model = Model(self._modeller, Sites.of(sites))
        return lambda z: model.plain_pieces(model.predict(z).pieces)

    def cheap_objective(self, z: Array) -> Array:
        return np.array([[self.evaluator.check(self.design(row)).objective] for row in z], dtype=float)

    def slopes(self, model: Predictor) -> tuple[Array, Array]:
        """A model's values at the best design, and a row of slopes along the real variables for each."""
        return differences(model, self.z, np.eye(len(self.z))[self.reals])

    def stretch(self) -> Array:
        """The change of each real variable per unit of `z`."""
        return np.diag(self.slopes(lambda z: self.scaling.numbers(z)[:, self.reals])[1])
