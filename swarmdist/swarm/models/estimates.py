"""What a noisy simulator's designs are really worth, by regression on all results near them, and which to recommend.

The coordinator keeps these for any algorithm, and journals each recommendation. `guided` searches on the same model.
"""

from dataclasses import dataclass

import moocore
import numpy as np

from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.expression import Array, Mask
from swarmdist.problem.variables import Design
from swarmdist.swarm.guided.response import ResponseModel, log_chance_met
from swarmdist.swarm.guided.state import SearchState
from swarmdist.swarm.interface import Context, Evaluation
from swarmdist.swarm.models.archive import Archive, Point, stack
from swarmdist.swarm.models.replicates import Replicates
from swarmdist.swarm.models.sites import along_front, around_centre, within_reach
from swarmdist.swarm.models.surrogate import Evidence

CONFIDENCE = 0.98  # that all limits hold. Of many designs at the edge the luckiest is picked, which leaves about 95%
_GROWTH = 1.04  # of the results between two fits: freshness against time
_LEAST_RESULTS = 2  # per variable, and for two more, before noise can be told from a trend
_EXACT_AFTER = 3  # repeats that agree in every digit show that an output has no noise
_CHALLENGE = 3.0  # deviations by which a design's own mean must beat the estimate to get a model round it
CONFIRMED, _TIE = 3, 0.3  # a design with so many results is preferred, unless it is worse by so many standard errors


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    design: Replicates
    objectives: Array
    errors: Array | None  # standard errors, once there is a model
    chance: float  # that it meets every limit
    breach: float  # the worst of its rows, in standard errors


class _UnbiasedArchive(Archive):
    """To forget poor results, or to rule designs out by a lucky one, would bias every mean."""

    capacity = 3000

    @property
    def cutoff(self) -> None:
        return None

    def _standing(self) -> Array:
        return np.ones(len(self.points))


class Estimates:
    def __init__(self, context: Context) -> None:
        self.state = SearchState(context, (), _UnbiasedArchive)
        self.model: ResponseModel | None = None
        self.contenders: list[Estimate] = []  # the designs that the model rests on
        self.recommended: list[Estimate] = []  # the best, or the front
        self.nearest: Estimate | None = None  # the likeliest to be feasible
        self.deviations = np.zeros(0)  # of one result's objectives, near the recommended designs
        self.repeats = 0  # results beyond the first of each design
        self._designs: dict[Key, Replicates] = {}
        self._examined: set[Replicates] = set()
        self._told = self._fitted = 0

    def add(self, x: Design, position: Array, evaluation: Evaluation, simulation: int) -> None:
        with np.errstate(all="ignore"):
            point = self.state.archive.add(self.state.scaling.from_unit(position), evaluation)
        if point.answered:
            design = self._designs.setdefault(design_key(x), Replicates(x, position))
            self.repeats += bool(design.ids)
            design.add(point, simulation)
            self._told += 1

    @np.errstate(all="ignore")
    def refresh(self, at_once: bool = False) -> bool:
        """Estimate anew if enough is new, or `at_once` if anything is. Returns whether it did."""
        designs = [design for design in self._designs.values() if design.mean.ok]
        if not designs or self._told < (self._fitted + 1 if at_once else int(_GROWTH * self._fitted) + 1):
            return False
        self._fitted, self.model = self._told, None
        if self._told >= _LEAST_RESULTS * (self.state.scaling.size + 2):
            try:
                self._regress(designs)
                return True
            except np.linalg.LinAlgError:  # outputs too extreme to model
                self.model = None
        own = [
            Estimate(d, np.array(d.mean.objectives), None, d.mean.feasible, self.state.archive.rank(d.mean)[0])
            for d in designs
        ]
        self._conclude(own)
        return True

    def _regress(self, designs: list[Replicates]) -> None:
        scaling, leaders = self.state.scaling, self.recommended or list(filter(None, [self.nearest]))
        known = np.array([estimate.design.mean.z for estimate in leaders] or [designs[-1].mean.z])
        sites = [batch for design in designs for batch in design.batches()]
        places = np.array([point.z for point, _, _ in sites])
        if self.state.context.space._several:
            self._fit(sites, *along_front(scaling, places, known))
            return
        self._fit(sites, *around_centre(scaling, places, known[0]))
        if challenger := self._challenger(designs):
            former = self.model, self.contenders, self.deviations
            standing = _cautious(self.recommended[0]) if self.recommended else np.inf
            self._fit(sites, *around_centre(scaling, places, challenger.mean.z))
            if not self.recommended or _cautious(self.recommended[0]) >= standing:
                self.model, contenders, self.deviations = former
                self._conclude(contenders)

    def _challenger(self, designs: list[Replicates]) -> Replicates | None:
        """A design that the model may have smoothed away, or left out, though its own results are clearly better."""
        bar = self.recommended[0].objectives[0] if self.recommended else np.inf
        bounds = {
            design: design.mean.objective + _CHALLENGE * self.deviations[0] / np.sqrt(len(design.ids))
            for design in designs
            if design.mean.feasible and design not in self._examined
        }
        best = min(bounds, key=bounds.__getitem__, default=None)
        if best is None or bounds[best] >= bar:
            return None
        self._examined.add(best)
        return best

    def _exact(self, columns: int) -> Mask:
        """Which of the objectives and rows have no noise."""
        repeated = [design.varies for design in self._designs.values() if len(design.varies) == columns]
        exact = (
            ~np.any(repeated, axis=0) if repeated and self.repeats >= _EXACT_AFTER else np.zeros(columns, dtype=bool)
        )
        exact[0] |= self.state.context.space.cheap_objective
        return np.asarray(exact)

    def _fit(self, sites: list[tuple[Point, int, Replicates]], chosen: list[int], weights: Array) -> None:
        if not self.state.context.space._several:
            kept = within_reach([sites[index][0] for index in chosen], self.state.scaling.size)
            chosen, weights = np.array(chosen)[kept].tolist(), weights[kept]
        points, counts, owners = zip(*(sites[index] for index in chosen), strict=True)
        model = self.model = ResponseModel(self.state.builder, points, Evidence(weights, np.array(counts, dtype=float)))
        designs, count = list(dict.fromkeys(owners)), model.objective_count
        means, rows, errors, row_errors = model.predict(np.array([design.mean.z for design in designs]), True)
        seen = np.hstack([[d.mean.objectives for d in designs], stack([d.mean.rows for d in designs])])
        exact = self._exact(seen.shape[1])
        residuals = np.array([point.objectives for point in points]) - means[list(map(designs.index, owners))]
        near = slice(max(len(points) // 3, 2 * self.state.scaling.size + 4))
        self.deviations = np.sqrt(np.mean(residuals[near] ** 2 * np.array(counts)[near, None], axis=0))
        means, errors = np.where(exact[:count], seen[:, :count], means), errors * ~exact[:count]
        # Rows without noise are taken as they were seen, and so are those that no model follows.
        plain, flags = exact[count:] | (np.ptp(seen[:, count:], axis=0) == 0), self.state.archive.flags
        plain |= flags if len(flags) == len(plain) else False
        rows[:, np.flatnonzero(plain[model.single_rows])] = -np.inf
        rows[:, len(model.single_rows) :] -= np.inf if plain.all() else 0.0
        sound = np.array([d.passes and not d.mean.cheap_violation for d in designs]) & (
            seen[:, count:][:, plain] <= 0
        ).all(axis=1)
        chances = np.exp(log_chance_met(rows, row_errors)) * sound
        breaches = (rows / (row_errors + 1e-100)).max(axis=1, initial=-np.inf)
        breaches = np.where(sound, breaches, 1e6 + np.array([self.state.archive.rank(d.mean)[0] for d in designs]))
        self._conclude(list(map(Estimate, designs, means, errors, chances.tolist(), breaches.tolist())))

    def _conclude(self, contenders: list[Estimate]) -> None:
        self.contenders, self.nearest = contenders, min(contenders, key=lambda own: (-own.chance, own.breach))
        sure = [estimate for estimate in contenders if estimate.chance >= CONFIDENCE]
        if not sure or self.state.context.space._several:
            unbeaten = moocore.is_nondominated([own.objectives for own in sure], keep_weakly=True) if sure else []
            self.recommended = [estimate for estimate, kept in zip(sure, unbeaten, strict=True) if kept]
            return
        best = self.favourite()
        assert best
        limit = _cautious(best) + (0.0 if best.errors is None else _TIE * best.errors[0])
        confirmed = [own for own in sure if len(own.design.ids) >= CONFIRMED and _cautious(own) <= limit]
        self.recommended = [min(confirmed, key=_cautious, default=best)]

    def favourite(self) -> Estimate | None:
        """The best design of one objective, however few results it has."""
        return min((own for own in self.contenders if own.chance >= CONFIDENCE), key=_cautious, default=None)

    def rows(self, estimate: Estimate, doubt: float) -> Array:
        """The estimates of a design's simulated rows, plus `doubt` standard errors."""
        seen = estimate.design.mean
        if self.model is None:
            return seen.rows
        noisy = ~self._exact(len(seen.objectives) + len(seen.rows))[len(seen.objectives) :]
        with np.errstate(all="ignore"):
            return np.where(noisy, self.model.natural_rows(seen, doubt), seen.rows)


def _cautious(estimate: Estimate) -> float:
    """The estimate and one standard error, so that a lucky design on its own does not win."""
    return float(estimate.objectives[0] + (0.0 if estimate.errors is None else estimate.errors[0]))
