"""What the parts of `guided` share: the results, the designs in flight, and the means to model and check."""

import copy
from collections.abc import Collection

import numpy as np

from swarmdist.problem.axes import Array, Mask
from swarmdist.swarm.guided.casework import Casework
from swarmdist.swarm.guided.cheap import CheapFunctions
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models import Estimates, Model, Modeller, Point
from swarmdist.swarm.models.numerics import squared_distances
from swarmdist.swarm.models.spread import Spread

_ENOUGH_RESULTS = 0.7  # of those that a linear model needs, if the rest are in flight: soundness against idle workers
_SETTLING_FROM = 0.1  # of the budget
_HOPEFUL = 1e-3  # the least chance to be feasible of a design that is worth refining
_SURROUNDINGS = 0.2  # their radius
_STALE = 8  # a model serves until one in so many of the designs in flight has come back: freshness against time


class SearchState:
    def __init__(self, context: Context, without: Collection[str], with_cases: bool = True) -> None:
        self.context, self.rng, self.without = context, context.rng, without
        self.estimates: Estimates | None = context.estimates
        self.modeller = self.estimates.modeller if self.estimates else Modeller(context.space, without)
        self.scaling, self.archive = self.modeller.scaling, self.modeller.archive
        self.cheap = CheapFunctions(context.space, self.scaling, self.archive, "projection" not in without)
        self.spread = Spread(context, self.modeller) if context.space.evaluator.needs_corners else None
        self.casework = Casework(context, self.modeller, self.spread) if context.cases and with_cases else None
        self.pending: dict[object, Array] = {}  # the designs in flight, by their plans
        self.adopted = 0  # results that were not asked for
        self._model: Model | None = None

    def on(self, modeller: Modeller) -> "SearchState":
        """The same search, on other results."""
        view = copy.copy(self)
        view.modeller, view.archive, view._model = modeller, modeller.archive, None
        return view

    @property
    def progress(self) -> float:
        """Through the budget. Early by the designs in flight, since a stage's last results must inform the next."""
        workers = self.context.workers
        return self.context.progress * (1 + (workers - 1) / (self.archive.told + workers))

    @property
    def opening(self) -> bool:
        """Whether a linear model still lacks results. With many in flight, most of them will do to begin on."""
        successes, size = self.archive.successes, self.scaling.size
        return successes + len(self.pending) <= size or successes < _ENOUGH_RESULTS * (size + 1)

    @property
    def settling(self) -> bool:
        """Whether the time has come to refine a noisy simulator's estimates, and they have a design for that."""
        nearest = self.estimates.nearest if self.estimates and self.estimates.model else None
        hopeful = nearest is not None and (nearest.chance > _HOPEFUL or nearest.design.mean.feasible)
        return hopeful and self.progress > _SETTLING_FROM

    @property
    def exploring(self) -> float:
        """The factor on the claims of the sources that trust single results of one objective. It falls to 0 by half
        the budget under noise, and at the first feasible design of a front."""
        if self.context.space.several_objectives:
            return float(not (self.archive.best and self.archive.best.feasible))
        return max(0.5 - self.progress, 0.0) if self.settling else 1.0

    def place(self, position: Array, evaluation: Evaluation) -> Array:
        """Of a result. A corner may lie where no position does."""
        z = self.scaling.place(evaluation.design) if evaluation.is_corner and evaluation.design else None
        return self.scaling.from_unit(position) if z is None else z

    def fit(self, centre: Point, radius: float, metric: Array | None = None) -> Model:
        return Model(self.modeller, self.modeller.sites([centre], radius, metric, len(self.pending)))

    def model_round(self, best: Point) -> Model:
        """One of the leader's wider surroundings, which may serve several proposals."""
        if self._model is None or self.is_stale(self._model):
            self._model = self.fit(best, _SURROUNDINGS)
        return self._model

    def is_stale(self, model: Model | None) -> bool:
        allowed = len(self.pending) / (1 if self.context.hurry else _STALE)
        return model is None or self.archive.told - model.told > allowed

    def in_flight(self) -> Array:
        return np.array(list(self.pending.values())).reshape(-1, self.scaling.size)

    def awaited(self, model: Model) -> Array:
        """The designs that a model knows nothing of: those in flight, and those that have worked since its fit."""
        later = self.archive.points[len(self.archive.points) - (self.archive.told - model.told) :]
        return np.vstack([*(point.z for point in later if point.ok), self.in_flight()])

    def room(self, z: Array) -> Array:
        """From each of some designs to the nearest that is known or in flight."""
        taken = np.vstack([self.archive.places, self.scaling.embed(self.in_flight())])
        return np.asarray(np.sqrt(squared_distances(self.scaling.embed(z), taken).min(axis=1, initial=np.inf)))

    def at_rest(self, z: Array) -> tuple[Mask, Array]:
        """Which axes play no part in a design, and the design with those where they then stand."""
        if not self.context.space.codec.conditions:
            return np.zeros(len(z), dtype=bool), z
        resting, position = self.context.space.inactive_axes(self.scaling.to_unit(z))
        return resting, np.where(resting, self.scaling.from_unit(position), z)

    def is_new(self, z: Array) -> bool:
        return not self.context.space.is_known(self.scaling.to_unit(z))

    def new_design(self, z: Array, hold: Mask | None = None, patience: int = 1) -> Array | None:
        """`z`, projected onto the cheap constraints, if that can be done and gives a new design."""
        design = self.cheap.project(z, hold, patience)
        return design if design is not None and self.is_new(design) else None
