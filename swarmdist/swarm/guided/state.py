"""What the parts of `guided` share: the results, the designs in flight, and the means to model and check."""

import copy
from collections.abc import Collection

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.case_selection import CaseSelection
from swarmdist.swarm.guided.cheap import CheapFunctions
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models import Estimates, Model, Modeller, Point
from swarmdist.swarm.models.landscape import Landscape, Weights
from swarmdist.swarm.models.numerics import squared_distances
from swarmdist.swarm.models.worst_case import WorstCaseModel

_ENOUGH_RESULTS = 0.7  # of those that a linear model needs, if the rest are in flight: soundness against idle workers
_SETTLING_FROM = 0.1  # of the budget
_HOPEFUL = 1e-3  # the least chance to be feasible of a design that is worth refining
_SURROUNDINGS = 0.2  # their radius
_STALE = 8  # a model serves until one in so many of the designs in flight has come back: freshness against time


class SearchState:
    def __init__(self, context: Context, without: Collection[str], with_cases: bool = True) -> None:
        self.context = context
        self.rng = context.rng
        self.without = without
        self.estimates: Estimates | None = context.estimates
        self.modeller = self.estimates.modeller if self.estimates else Modeller(context.space, without)
        self.scaling = self.modeller.scaling
        self.archive = self.modeller.archive
        self.cheap = CheapFunctions(context.space, self.scaling, self.archive, "projection" not in without)
        self.worst_case = WorstCaseModel(context, self.modeller) if context.space.evaluator.needs_corners else None
        self.cases = CaseSelection(context, self.modeller, self.worst_case) if context.cases and with_cases else None
        self.pending: dict[object, Array] = {}  # the designs in flight, by their plans
        self._landscape: tuple[Landscape, int] | None = None  # the latest, with the results at its fit
        self._weights = Weights(self.rng)
        self.adopted = 0  # results that were not asked for
        self.surroundings: Model | None = None  # the latest of `model_round`

    def on(self, modeller: Modeller) -> "SearchState":
        """The same search, on other results."""
        view = copy.copy(self)
        view.modeller = modeller
        view.archive = modeller.archive
        view.surroundings = None
        return view

    # The stage of the search

    @property
    def progress(self) -> float:
        """The share of the budget that is spent.

        It runs ahead by the designs in flight, since a stage's last results must inform the next.
        """
        workers = self.context.workers
        return self.context.progress * (1 + (workers - 1) / (self.archive.told + workers))

    @property
    def opening(self) -> bool:
        """Whether a linear model still lacks results. With many in flight, most of them will do to begin on."""
        successes = self.archive.successes
        needed = self.scaling.size + 1
        return successes + len(self.pending) < needed or successes < _ENOUGH_RESULTS * needed

    @property
    def awaits_starts(self) -> bool:
        """Whether some of the user's own designs have yet to come back."""
        return self.adopted < len(self.context.starts)

    @property
    def settling(self) -> bool:
        """Whether the time has come to refine a noisy simulator's estimates, and they have a design for that."""
        if not (self.estimates and self.estimates.model and self.estimates.nearest):
            return False
        nearest = self.estimates.nearest
        is_hopeful = nearest.chance > _HOPEFUL or nearest.design.mean.feasible
        return is_hopeful and self.progress > _SETTLING_FROM

    @property
    def exploring(self) -> float:
        """The factor on the weights of the sources that trust single results of one objective.

        It falls to 0 by half the budget under noise, and at the first feasible design of a front.
        """
        if self.context.space.several_objectives:
            return 0.0 if self.archive.best and self.archive.best.feasible else 1.0
        return max(0.5 - self.progress, 0.0) if self.settling else 1.0

    # Models

    def fit(self, centre: Point, radius: float, metric: Array | None = None) -> Model:
        return Model(self.modeller, self.modeller.sites([centre], radius, metric, awaited=len(self.pending)))

    def model_round(self, best: Point) -> Model:
        """A model of the best design's wider surroundings, which may serve several proposals."""
        if self.surroundings is None or self.is_stale(self.surroundings):
            self.surroundings = self.fit(best, _SURROUNDINGS)
        return self.surroundings

    def landscape(self, centre: Point, grain: float) -> Landscape:
        """A rough model of the objective, over all the basins round a design."""
        if self._landscape is None or self._is_outdated(self._landscape[1]):
            self._landscape = (
                Landscape(self.scaling, self.archive.results, centre.z, grain, self._weights),
                self.archive.told,
            )
        return self._landscape[0]

    def is_stale(self, model: Model) -> bool:
        """Whether too many results have come since a model was fitted."""
        return self._is_outdated(model.told)

    def _is_outdated(self, told: int) -> bool:
        allowed = len(self.pending) if self.context.hurry else len(self.pending) / _STALE
        return self.archive.told - told > allowed

    def awaited(self, model: Model) -> Array:
        """The designs that a model knows nothing of: those in flight, and those that have worked since its fit."""
        points = self.archive.points
        later = points[len(points) - (self.archive.told - model.told) :]
        return np.vstack([*(point.z for point in later if point.ok), self.in_flight()])

    # Designs

    def place(self, position: Array, evaluation: Evaluation) -> Array:
        """The `z` of a result. Under tolerances it is that of the very design, so that its corners lie round it.

        A corner may lie where no position does, and a position may have any value for an inactive variable.
        """
        if (self.worst_case or evaluation.is_corner) and evaluation.design:
            z = self.scaling.place(evaluation.design)
            if z is not None:
                return z
        return self.scaling.from_unit(position)

    def in_flight(self) -> Array:
        return np.array(list(self.pending.values())).reshape(-1, self.scaling.size)

    def room(self, z: Array) -> Array:
        """The distance from each of some designs to the nearest that is known or in flight."""
        taken = np.vstack([self.archive.places, self.scaling.embed(self.in_flight())])
        return np.asarray(np.sqrt(squared_distances(self.scaling.embed(z), taken).min(axis=1, initial=np.inf)))

    def inactive_axes(self, z: Array) -> tuple[Mask, Array]:
        """Which axes play no part in a design, and the design with those where they then stand."""
        if not self.context.space.codec.conditions:
            return np.zeros(len(z), dtype=bool), z
        inactive, position = self.context.space.inactive_axes(self.scaling.to_unit(z))
        return inactive, np.where(inactive, self.scaling.from_unit(position), z)

    def is_new(self, z: Array) -> bool:
        return not self.context.space.is_known(self.scaling.to_unit(z))

    def new_design(self, z: Array, hold: Mask | None = None, patience: int = 1) -> Array | None:
        """`z`, projected onto the cheap constraints, if that can be done and gives a new design."""
        design = self.cheap.project(z, hold, patience)
        return design if design is not None and self.is_new(design) else None
