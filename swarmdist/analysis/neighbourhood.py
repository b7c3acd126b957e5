"""The recorded results round the best design, and models of them.

Every figure is worked out on several models, the replicates, of which each lacks some of the results. Where they
disagree there is no figure. A design's place `z` is in the models' unit box.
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
from swarmdist.problem.variables import Design, as_variable
from swarmdist.record.combined import members_of
from swarmdist.record.simulation import Simulation, arrays_of, outputs_of
from swarmdist.record.statement import Statement
from swarmdist.record.view import RunView
from swarmdist.swarm.interface import Evaluation, Space, TrainingResult
from swarmdist.swarm.models.archive import CAPACITY, Point
from swarmdist.swarm.models.model import Model
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import differences
from swarmdist.swarm.models.sites import Sites, spread_out
from swarmdist.swarm.models.surrogate import Outputs
from swarmdist.swarm.models.training import evaluations

AT_BOUND = 1e-4  # of the box: a variable that is nearer to a bound is on it
SLOPE_SPACING = 3e-4  # of the box, between the sites for a slope: locality against the simulator's last digits
_REPLICATES = 11
_KEPT = 0.8  # the share of the sites that a replicate has
_SECOND_LARGEST = 1.3  # standard deviations: the second largest of so many normal deviations
_SPARE_RESULTS = 20
_SITES = 120
_SITES_PER_VARIABLE = 3
_MOST_VALUES = 5 * 10**6  # of all the outputs that are read: detail against time
_UNEXPLORED = 1e-4  # of the box: results that differ by less along a direction say nothing of it
_TIED = 0.05  # the share of a variable's axis that may lie along such directions

Predictor = Callable[[Array], Array]  # from a row per design to a row of values for each


class UnsupportedError(Exception):
    """The results cannot support a figure. The message says why."""


class Zoom(NamedTuple):
    """A box round the best design."""

    results: int  # it holds so many of the best results for each variable
    share: float  # and reaches at least so far, as a share of each value


class PlacedResult(NamedTuple):
    z: Array
    simulation: Simulation


def disagreement(estimates: Array) -> Array:
    """How far the replicates, one a row, lie from their median. The furthest is left out."""
    deviations = np.abs(estimates - np.median(estimates, axis=0))
    return np.asarray(np.sort(deviations, axis=0)[-2])


def error_of(estimates: Array, own_error: Array | float = 0.0) -> Array:
    """The standard error of the replicates' median, joined to the error that a model itself expects.

    The replicates share most of their results, so the jackknife scales their scatter up. One exact row has no error.
    """
    if len(estimates) == 1:
        return np.zeros(estimates.shape[1:])
    return np.asarray(np.hypot(np.sqrt(_KEPT / (1 - _KEPT)) * disagreement(estimates) / _SECOND_LARGEST, own_error))


def can_test_a_model(results: int, variables: int) -> bool:
    """Whether there are enough results beyond those that a plane needs, to show how far a model errs."""
    return results - (variables + 1) >= min(2 * (variables + 1), _SPARE_RESULTS)


def space_of(evaluator: Evaluator) -> Space:
    """The space that the models need, outside any search."""
    return Space(evaluator, lambda position: evaluator.codec.design(position.tolist()), evaluator.check, bool)


def _zoomed(run: RunView, best: Simulation, zoom: Zoom) -> Statement:
    """The statement with narrower bounds, so that what is near does not depend on how wide the user drew them."""
    sign = run.statement.sign
    ranked = [result for result in run.results if result.objective is not None]
    ranked.sort(key=lambda result: sign * (result.objective or 0.0))
    leaders = ranked[: zoom.results * (len(flatten(best.x)) + 1)]
    variables = dict(run.statement.variables)
    for name, stated in run.statement.variables.items():
        if not as_variable(stated).is_continuous:
            continue
        value = np.array(best.x[name])
        farthest = np.abs([leader.x[name] - value for leader in leaders]).max(axis=0)
        reach = np.maximum(farthest, zoom.share * np.abs(value))
        reach = np.where(reach > 0, reach, np.inf)
        bounds = {
            "low": np.asarray(np.maximum(value - reach, stated["low"])),
            "high": np.asarray(np.minimum(value + reach, stated["high"])),
        }
        kept = {key: stated[key] for key in stated if key not in ("start", "tolerance")}
        variables[name] = kept | to_json(bounds)
    return dataclasses.replace(run.statement, variables=variables)


class Neighbourhood:
    """The results near the best design, in the whole box or in a `zoom`."""

    def __init__(self, run: RunView, best: Simulation, zoom: Zoom | None = None) -> None:
        statement = run.statement if zoom is None else _zoomed(run, best, zoom)
        problem = statement.as_problem()
        self._run = run
        self._expression_places = statement.expression_places
        self.best = best
        self.stated_definitions = compiled(problem).definitions  # before they are expanded over the cases
        self.evaluator = Evaluator(problem)
        if self.evaluator.cases:
            self.evaluator.learn_shapes_of(map(arrays_of, members_of(best)))
        self.judging = self.evaluator.judging

        space = space_of(self.evaluator)
        self._modeller = Modeller(space)
        self._archive = self._modeller.archive
        self.scaling = self._modeller.scaling
        self.names = list(self.evaluator.codec.axes)  # of the axes
        inactive = np.isin(self.names, self.evaluator.codec.inactive(best.x))
        self.movable = (space.levels != 1) & ~inactive & ~self.scaling.in_order  # no item of an order moves alone
        self.reals = ~self.scaling.discrete & self.movable
        self.z = self._place(best.x)

        self._simulations: dict[Point, Simulation] = {}  # of the points that have a `scope`
        self._fill_archive()
        self.centre = self._archive.points[-1]  # the best is added last

    # Reading the results

    def _place(self, x: Design) -> Array:
        _, position = self.evaluator.codec.place(x)
        return self.scaling.from_unit(position)

    def _fill_archive(self) -> None:
        try:
            self.evaluator.scope(self.best.x, arrays_of(self.best))
        except EvaluationError:
            raise UnsupportedError("the arrays of the best result are lost") from None
        selects_cases = bool(self.evaluator.cases) and self.evaluator.required != self.evaluator.cases
        if selects_cases and not self._run.statement.noisy:
            self._add_cases()
        if not self._simulations:
            for z, simulation in self._chosen_results():
                with contextlib.suppress(EvaluationError):  # its arrays are lost
                    self._add(z, simulation)
        if not any(simulation is self.best for simulation in self._simulations.values()):
            raise UnsupportedError("the arrays of the best result are lost")

    def _add_cases(self) -> None:
        """Add simulations case by case. Most of what such a run knows lies in designs that lack some cases."""
        known = (
            TrainingResult(simulation.x, outputs_of(simulation), simulation.case)
            for simulation in self._run.simulations
            if simulation.status == "ok" and simulation.id not in self._run.ledger.repeats
        )
        last = None
        for z, evaluation in evaluations(self._modeller, known, self.z):
            last = self._archive.add(z, evaluation)
        if last is not None:
            self._simulations[last] = self.best

    def _other_results(self) -> list[PlacedResult]:
        """All results but the best, with the corners of tolerances."""
        placed = []
        for result in self._run.results:
            if result.objective is not None and result is not self.best:
                with contextlib.suppress(InputError):  # an edit has put it out of bounds
                    placed.append(PlacedResult(self._place(result.x), result))
        for simulation in self._run.simulations:
            if simulation.corner and simulation.status == "ok" and not simulation.case:
                z = self.scaling.place(simulation.x)
                if z is not None:
                    placed.append(PlacedResult(z, simulation))
        return placed

    def _chosen_results(self) -> list[PlacedResult]:
        """The results to model, with the best last.

        Half are the nearest. Half are an even choice of the others, since a long run crowds round its answer.
        """
        others = sorted(self._other_results(), key=lambda result: float(np.linalg.norm(result.z - self.z)))
        values_per_result = sum(np.size(value) for value in arrays_of(self.best).values())
        affordable = max(_MOST_VALUES // (2 * values_per_result + 1), self.scaling.size + 20)
        half = min(CAPACITY // 2 - 1, affordable)
        stride = len(others) // half + 1
        chosen = others[:half] + others[half::stride][:half]
        return [*reversed(chosen), PlacedResult(self.z, self.best)]

    def _add(self, z: Array, simulation: Simulation) -> None:
        outputs = arrays_of(simulation)
        assessment = self.evaluator.assess(simulation.x, outputs)
        evaluation = Evaluation(
            "ok",
            assessment.objective,
            cheap=(),
            cheap_violation=0.0,
            simulated=assessment.rows,
            simulated_violation=assessment.violation,
            pieces=assessment.pieces,
            terms=self.evaluator.terms(simulation.x, outputs, assessment),
            spans=assessment.spans,
        )
        self._simulations[self._archive.add(z, evaluation)] = simulation

    # The best design

    @property
    def real_names(self) -> list[str]:
        """The names of the real variables that are free to move."""
        return [name for name, is_real in zip(self.names, self.reals, strict=True) if is_real]

    def best_value(self, name: str) -> Any:
        return flatten(self.best.x)[name]

    def scope(self, point: Point) -> Scope:
        """The variables, outputs and definitions of a result, by name."""
        simulation = self._simulations[point]
        return self.evaluator.scope(simulation.x, arrays_of(simulation))

    def labelled_comparisons(self, margins: Sequence[Margin]) -> list[tuple[str, Comparison]]:
        """Each comparison of the constraints that are expressions, with the label of its margin."""
        places = margin_places(self._run, margins, self._expression_places)
        labelled = []
        for place, links in zip(places, self.judging.links, strict=True):
            if place is not None:
                label = margins[place].constraint
                labelled += [(label, link) for link in links if isinstance(link, Comparison)]
        return labelled

    def tolerances(self, evaluator: Evaluator) -> Array:
        """The tolerance that `evaluator` states for each axis at the best design, in the variable's own units."""
        toleranced = evaluator.corners.columns
        values = flatten(self.best.x)
        return np.array([toleranced[name].reach(values[name]) if name in toleranced else 0.0 for name in self.names])

    def real_tolerances(self) -> Array:
        """The run's own tolerances along the real axes, in units of `z`."""
        low, high = self.scaling.within(self.z, self.tolerances(self.evaluator))
        return np.asarray((high - low)[self.reals] / 2)

    def units_per_z(self) -> Array:
        """The change of each real variable per unit of `z`."""
        _, slopes = self.linearise(lambda z: self.scaling.numbers(z)[:, self.reals])
        return np.diag(slopes)

    # Sites

    def replicates(self, spacing: float) -> list[list[Point]]:
        """The sites of each replicate, with the best design first. The first replicate has all of them.

        Sites lie at least `spacing` apart, and further the remoter they are.
        """
        points = [self.centre, *(point for point in self._archive.results if point is not self.centre)]
        places = self.scaling.embed(np.array([point.z for point in points]))
        most = max(_SITES, _SITES_PER_VARIABLE * self.scaling.size)
        centre, *others = (points[index] for index in spread_out(places, spacing, most))
        least = int(self.movable.sum()) + 1
        if len(others) <= least:
            raise UnsupportedError(f"it takes more than {least + 1} distinct results, and there are {len(others) + 1}")
        rng = np.random.default_rng(0)
        count = max(round(_KEPT * len(others)), least)
        replicates = [[centre, *others]]
        for _ in range(_REPLICATES - 1):
            picked = np.sort(rng.choice(len(others), count, replace=False))
            replicates.append([centre, *(others[index] for index in picked)])
        return replicates

    def unexplored(self, sites: list[Point]) -> Array:
        """The directions among the real variables along which the sites do not differ, one a row."""
        return self._unexplored_among(sites, self.reals)

    def _unexplored_among(self, sites: list[Point], axes: Mask) -> Array:
        offsets = np.array([point.z for point in sites])[:, axes] - self.z[axes]
        squares, directions = np.linalg.eigh(offsets.T @ offsets)
        return np.asarray(directions.T[squares < _UNEXPLORED**2])

    def identifiable(self, sites: list[Point]) -> Mask:
        """The axes whose effects the sites tell apart."""
        unexplored = self._unexplored_among(sites, self.movable)
        identifiable: Mask = self.movable.copy()
        identifiable[self.movable] = np.linalg.norm(unexplored, axis=0) < _TIED
        return identifiable

    # Models

    def model(self, sites: list[Point], values: Array, poles: Array, together: bool = False) -> Predictor:
        """A model of the columns of `values`, whose quantities are 0 at the `poles`.

        If `together`, the columns are modelled as one group, like the elements of a field.
        """
        groups = np.zeros(values.shape[1], dtype=int) if together else None
        surrogate = self._modeller.surrogate(Sites.of(sites), Outputs(values, values[0], poles, groups=groups))
        return lambda z: surrogate.scales.undo(surrogate.predict(z)[0])

    def objective_model(self, sites: list[Point]) -> Predictor:
        """A model of the pieces of the objective, as it is minimised. The objective is their maximum."""
        model = Model(self._modeller, Sites.of(sites))
        return lambda z: model.plain_pieces(model.predict(z).pieces)

    def objective_errors(self, sites: list[Point], z: Array) -> Array:
        """That model's likely error at some designs, by how it misses results that are left out."""
        model = Model(self._modeller, Sites.of(sites))
        return np.asarray(model.objectives(model.predict(z, with_errors=True))[1][:, 0])

    def cheap_objective(self, z: Array) -> Array:
        """The exact value of an objective that needs no simulation, as a `Predictor`."""
        return np.array([[self.evaluator.check(self._design(row)).objective] for row in z], dtype=float)

    def _rows_at_sites(self, comparison: Comparison, sites: list[Point]) -> tuple[Array, Array]:
        """The rows of a simulated comparison, and their poles. Of a field, they are those that may govern."""
        simulated = [
            link for links in self.judging.links for link in links if isinstance(link, Comparison) and link.simulated
        ]
        number = 1 + simulated.index(comparison)  # the objective is expression 0
        values, places = self._modeller.rows(Sites.of(sites), number)
        return values, self.evaluator.grey_box.poles_at(number, places)

    def comparison_model(self, comparison: Comparison, sites: list[Point]) -> Predictor:
        """A model of the rows of a simulated comparison."""
        return self.model(sites, *self._rows_at_sites(comparison, sites))

    def comparison_errors(self, comparison: Comparison, sites: list[Point], z: Array) -> Array:
        """That model's likely error at some designs, in the row that is largest at each."""
        values, poles = self._rows_at_sites(comparison, sites)
        surrogate = self._modeller.surrogate(Sites.of(sites), Outputs(values, values[0], poles))
        scaled, spread = surrogate.predict(z, with_errors=True)
        errors = (surrogate.scales.undo(scaled + spread) - surrogate.scales.undo(scaled - spread)) / 2
        return np.asarray(errors[np.arange(len(z)), surrogate.scales.undo(scaled).argmax(axis=1)])

    def cheap_comparison(self, comparison: Comparison, between_levels: bool = False) -> Predictor:
        """The exact rows of a cheap comparison. With `between_levels`, a stepped variable is not rounded."""
        definitions = self.judging.definitions
        plan = definitions.plan(comparison.names)
        design_at = self._unrounded_design if between_levels else self._design
        return lambda z: np.array([comparison.rows(definitions.scope(design_at(row), plan)) for row in z])

    def comparison_models(
        self, comparison: Comparison, replicates: list[list[Point]], between_levels: bool = False
    ) -> Iterator[Predictor]:
        """A model of a comparison's rows for each replicate or, if it is cheap, the one exact function."""
        if not comparison.simulated:
            yield self.cheap_comparison(comparison, between_levels)
            return
        for sites in replicates:
            yield self.comparison_model(comparison, sites)

    def linearise(self, model: Predictor) -> tuple[Array, Array]:
        """A model's values at the best design, and a row of slopes along the real axes for each."""
        return differences(model, self.z, np.eye(len(self.z))[self.reals])

    def _design(self, z: Array) -> Design:
        return self.evaluator.codec.design(self.scaling.to_unit(z).tolist())

    def _unrounded_design(self, z: Array) -> Design:
        numbers = self.scaling.numbers(z).tolist()
        moved = {self.names[axis]: numbers[axis] for axis in np.flatnonzero(z != self.z)}
        return self.evaluator.codec.gathered(flatten(self.best.x) | moved)
