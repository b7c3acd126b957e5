"""What a noisy simulator's designs are really worth, by regression on all results near them, and which to recommend.

The coordinator keeps these for any algorithm, and journals each recommendation. `guided` searches on the same model.
"""

import contextlib
import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import moocore
import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array, Mask
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.variables import Design
from swarmdist.swarm.interface import Evaluation, Space
from swarmdist.swarm.models.archive import Point
from swarmdist.swarm.models.model import Forecast, Model
from swarmdist.swarm.models.modeller import Modeller
from swarmdist.swarm.models.numerics import TINY, UNDEFINED, stack
from swarmdist.swarm.models.replicates import Replicates
from swarmdist.swarm.models.sites import Sites, thin
from swarmdist.swarm.models.ties import SURE_REPEATS, is_stepped, tolerated_rates

CONFIDENCE = 0.98  # that all limits hold. Of many designs at the edge the luckiest is picked, which leaves about 95%
CONFIRMED = 3  # results. A design with so many is preferred, and as many that agree show an output to have no noise
_TIE = 1.0  # standard errors, by which a confirmed design may be worse
_CHALLENGE = 3.0  # deviations by which a design's own mean must beat the estimate to get a model round it
_GROWTH = 1.04  # of the results between two fits: freshness against time
_SITES = 240  # accuracy against time
_BULK, _OUTLIER = 0.7, 5  # a site is left out if it is so many times further from the median than this share of them


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    design: Replicates
    objectives: Array
    errors: Array | None  # standard errors, once there is a model
    chance: float  # that it meets every limit
    breach: float  # the worst of its rows, in standard errors

    def bound(self, caution: float = 1.0) -> float:
        """The first objective plus `caution` standard errors. With one, a lucky design on its own does not win."""
        error = 0.0 if self.errors is None else self.errors[0]
        return float(self.objectives[0] + caution * error)


def _table(points: list[Point]) -> Array:
    """The objectives and then the rows, with a line for each point."""
    return np.hstack([[point.objectives for point in points], stack([point.rows for point in points])])


def _within_steps(values: Array, given: Array) -> Array:
    """Estimates, with those of outputs that come in steps kept within the range of the `given` results."""
    return np.where(is_stepped(given), values.clip(given.min(axis=0), given.max(axis=0)), values)


def _uncertain_rows(model: Model, as_seen: Mask) -> NDArray[np.intp]:
    """The model's rows that are not taken as they were seen. A composed row is taken so only if all rows are."""
    with_composed = np.append(as_seen, as_seen.all())  # the source of a composed row is -1
    return np.flatnonzero(~with_composed[model.sources])


class Estimates:
    """The estimates of all designs near the best, and what is recommended by them."""

    def __init__(self, space: Space, without: Collection[str] = ()) -> None:
        self.modeller = Modeller(space, without, noisy=True)
        self.model: Model | None = None
        self.contenders: list[Estimate] = []  # the designs that the model rests on
        self.recommended: list[Estimate] = []  # the best, or the front
        self.nearest: Estimate | None = None  # the likeliest to be feasible
        self.deviations = np.zeros(0)  # of one result's objectives, near the recommended designs
        self.repeats = 0  # results beyond the first of each design
        self.latest: Evaluation | None = None  # it is the archive's last point
        self._space = space
        self._scaling = self.modeller.scaling
        self._archive = self.modeller.archive
        self._designs: dict[Key, Replicates] = {}
        self._examined: set[Replicates] = set()  # those that have been challengers
        self._told = 0  # results
        self._told_at_fit = 0

    @np.errstate(all="ignore")
    def add(self, x: Design, position: Array, evaluation: Evaluation) -> None:
        self.latest = evaluation
        point = self._archive.add(self._scaling.from_unit(position), evaluation)
        if not point.answered:
            return
        design = self._designs.setdefault(design_key(x), Replicates(x))
        if design.ids:
            self.repeats += 1
        design.add(point)
        self._told += 1
        random_rows = design.varies[len(point.objectives) :]
        if len(random_rows):
            known = self._archive.random
            self._archive.random = random_rows | known if len(known) == len(random_rows) else random_rows

    @np.errstate(all="ignore")
    def refresh(self, at_once: bool = False) -> bool:
        """Estimate anew if enough is new, or `at_once` if anything is. Returns whether it did."""
        designs = [design for design in self._designs.values() if design.mean.ok]
        fresh_until = self._told_at_fit if at_once else int(_GROWTH * self._told_at_fit)
        if not designs or self._told <= fresh_until:
            return False
        self._told_at_fit = self._told
        if self._told >= 2 * (self._scaling.size + 2):  # with fewer results, noise cannot be told from a trend
            with contextlib.suppress(np.linalg.LinAlgError):  # outputs too extreme to model
                self._regress(designs)
                return True
        self.model = None
        self._recommend([self._as_seen(design) for design in designs])
        return True

    def favourite(self) -> Estimate | None:
        """The best design of one objective, however few results it has; or else the likeliest to be feasible."""
        sure = [estimate for estimate in self.contenders if estimate.chance >= CONFIDENCE]
        return min(sure, key=Estimate.bound, default=self.nearest)

    @np.errstate(all="ignore")
    def worst_rows(self, estimate: Estimate, caution: float) -> list[float]:
        """For each simulated comparison, the estimate of a design's largest row, plus `caution` standard errors."""
        seen = estimate.design.mean
        rows = seen.rows
        if self.model:
            estimated = self.model.rows_of(seen, caution)
            given = stack([point.rows for point in self._archive.results])
            if given.shape[1] == len(estimated):
                estimated = _within_steps(estimated, given)
            count = len(seen.objectives)
            rows = np.where(self._exact(count + len(rows))[count:], rows, estimated)
        return [float(rows[seen.span(comparison)].max()) for comparison in seen.comparisons]

    # Where the model is fitted

    def _regress(self, designs: list[Replicates]) -> None:
        """Fit round the leading designs. Then fit round a challenger too, and keep the fit that recommends better."""
        if self.recommended:
            centres = [estimate.design for estimate in self.recommended]
        elif self.nearest:
            centres = [self.nearest.design]
        else:
            centres = designs[-1:]
        self._fit(designs, centres)
        challenger = None if self._space.several_objectives else self._challenger(designs)
        if challenger is None:
            return
        former = self.model, self.deviations, self.contenders
        standing = self._standing()
        self._fit(designs, [challenger])
        if self._standing() >= standing:
            self.model, self.deviations, contenders = former
            self._recommend(contenders)

    def _standing(self, caution: float = 1.0) -> float:
        return self.recommended[0].bound(caution) if self.recommended else np.inf

    def _challenger(self, designs: list[Replicates]) -> Replicates | None:
        """A design that the model may have smoothed away, or left out, though its own results are clearly better."""

        def bound(design: Replicates) -> float:
            return float(design.mean.objective + _CHALLENGE * self.deviations[0] / np.sqrt(len(design.ids)))

        fresh = [design for design in designs if design.mean.feasible and design not in self._examined]
        best = min(fresh, key=bound, default=None)
        if best is None or bound(best) >= self._standing(caution=0.0):
            return None
        self._examined.add(best)
        return best

    def _sites(self, designs: list[Replicates], centres: list[Replicates]) -> tuple[Sites, list[Replicates]]:
        """The sites round some centres, and the design of each."""
        batches = [batch for design in designs for batch in design.batches()]
        z = np.array([batch.mean.z for batch in batches])
        hubs = np.array([centre.mean.z for centre in centres])
        most = max(_SITES, self.modeller.most_sites)
        batches = [batches[index] for index in thin(self._scaling, z, hubs, 0.0, most)]
        points = [batch.mean for batch in batches]
        sites = Sites.of(points)
        near = max(len(batches) / 2, 2 * sites.near)

        if not self._space.several_objectives:  # a wild value would spoil the scale that suits the rest
            values = _table(points)
            offsets = np.abs(values - np.median(values, axis=0))
            bulk = np.quantile(offsets, _BULK, axis=0)
            wild = ((offsets > _OUTLIER * bulk) & (bulk > 0)).any(axis=1)
            remote = np.arange(len(batches)) >= near
            # A design goes with all its results. Those that stayed would be its luckiest.
            gone = {batch.design for batch in itertools.compress(batches, wild & remote)}
            gone.discard(batches[0].design)
            batches = [batch for batch in batches if batch.design not in gone]

        repeats = np.array([batch.size for batch in batches])
        sites = replace(sites, points=[batch.mean for batch in batches], near=near / 2, repeats=repeats, noisy=True)
        return sites, [batch.design for batch in batches]

    # What the model says of each design

    def _fit(self, designs: list[Replicates], centres: list[Replicates]) -> None:
        """Fit a model round some centres, and recommend by its estimates of the designs that it rests on."""
        sites, site_designs = self._sites(designs, centres)
        model = self.model = Model(self.modeller, sites)
        designs = list(dict.fromkeys(site_designs))
        forecast = model.predict(np.array([design.mean.z for design in designs]), with_errors=True)
        seen = _table([design.mean for design in designs])
        exact = self._exact(seen.shape[1])
        count = len(model.centre.objectives)
        seen_objectives, seen_rows = seen[:, :count], seen[:, count:]

        if model.piece_count:
            means, errors = model.objectives(forecast)
        else:
            means, errors = seen_objectives, np.zeros_like(seen_objectives)
        at_sites = means[[designs.index(design) for design in site_designs]]
        residuals = np.array([point.objectives for point in sites.points]) - at_sites
        self.deviations = np.sqrt(np.average(residuals.T**2 * sites.repeats, axis=1, weights=sites.weights**2))
        means, errors = self._objectives(means, errors, seen_objectives, exact[:count])

        # Rows without noise are taken as they were seen, and so are those that no model follows.
        as_seen = exact[count:] | (np.ptp(seen_rows, axis=0) == 0)
        if len(self._archive.flags) == len(as_seen):
            as_seen |= self._archive.flags
        overlooked = set(itertools.compress(site_designs, model.overlooks(sites)))
        sound = np.array([d.passes and not d.mean.cheap_violation and d not in overlooked for d in designs])
        sound &= (seen_rows[:, as_seen] <= 0).all(axis=1)
        chances = self._chances(model, forecast, designs, as_seen) * sound

        excesses = forecast.rows / (forecast.row_errors + TINY)
        breaches = excesses[:, _uncertain_rows(model, as_seen)].max(axis=1, initial=-np.inf)
        seen_breaches = np.array([self._seen_breach(design) for design in designs])
        breaches = np.where(sound, breaches, UNDEFINED * (1 + seen_breaches))
        self._recommend(list(map(Estimate, designs, means, errors, chances.tolist(), breaches.tolist())))

    def _exact(self, columns: int) -> Mask:
        """Which of the objectives and rows have no noise."""
        repeated = [design.varies for design in self._designs.values() if len(design.varies) == columns]
        exact = np.zeros(columns, dtype=bool)
        if repeated and self.repeats >= CONFIRMED:
            exact |= ~np.any(repeated, axis=0)
        if self.repeats < SURE_REPEATS:  # an objective that comes in steps may agree by luck
            objectives = np.array([point.objectives for point in self._archive.results])
            exact[: objectives.shape[1]] &= ~is_stepped(objectives)
        if self._space.cheap_objective:
            exact[0] = True
        return exact

    def _objectives(self, means: Array, errors: Array, seen: Array, exact: Mask) -> tuple[Array, Array]:
        """The model's means and errors, corrected for the objectives that have no noise or come in steps."""
        given = np.array([point.objectives for point in self._archive.results])
        means = _within_steps(np.where(exact, seen, means), given)
        errors = errors * ~exact
        # One that has only ever been 0, or 1, may be a rate: its error is then by Laplace's rule of succession.
        may_be_rate = (np.ptp(given, axis=0) == 0) & np.isin(given[0], (-1, 0, 1)) & ~exact
        errors[:, may_be_rate] = 1 / (len(given) + 2)
        return means, errors

    def _chances(self, model: Model, forecast: Forecast, designs: list[Replicates], as_seen: Mask) -> Array:
        """The chance that each design meets every limit on average. No model is asked about the rows `as_seen`."""
        chances = np.exp(forecast.log_chances())
        chances[(forecast.rows <= model.allowances(forecast.row_errors)) & model.equalities] = 1.0
        given = stack([point.rows for point in self._archive.results])
        rates = np.zeros(len(as_seen))
        if given.shape[1] == len(as_seen):
            poles = np.resize(self._space.grey_box.poles(model.centre.spans), len(as_seen))
            rates = tolerated_rates(given, poles)
            # Were a stepped row broken often enough to matter, so many results would hardly all have met it.
            always_met = np.isclose(stack([design.mean.rows for design in designs]), given.min(axis=0))
            counts = np.array([[len(design.ids)] for design in designs])
            by_count = (1 - (1 - rates) ** counts) * always_met
            by_count = np.pad(by_count, ((0, 0), (0, 1)))  # a 0 for the composed rows, whose source is -1
            modelled = slice(len(model.sources))
            chances[:, modelled] = np.maximum(chances[:, modelled], by_count[:, model.sources])
        agreeing = np.where(np.ptp(given, axis=0) == 0, len(given), self.repeats + 1)
        unrefuted = (1 - (1 - rates) ** agreeing).prod(where=as_seen & (rates > 0))
        return np.asarray(chances[:, _uncertain_rows(model, as_seen)].prod(axis=1) * unrefuted)

    def _seen_breach(self, design: Replicates) -> float:
        rank = self._archive.rank(design.mean)
        return rank.cheap_violation + float(rank.flagged) + rank.violation

    def _as_seen(self, design: Replicates) -> Estimate:
        """A design's estimate while there is no model."""
        mean = design.mean
        return Estimate(design, np.array(mean.objectives), None, float(mean.feasible), self._seen_breach(design))

    def _recommend(self, contenders: list[Estimate]) -> None:
        self.contenders = contenders
        self.nearest = min(contenders, key=lambda estimate: (-estimate.chance, estimate.breach))
        sure = [estimate for estimate in contenders if estimate.chance >= CONFIDENCE]
        if not sure:
            self.recommended = []
        elif self._space.several_objectives:
            unbeaten = moocore.is_nondominated([estimate.objectives for estimate in sure], keep_weakly=True)
            self.recommended = list(itertools.compress(sure, unbeaten))
        else:
            best = min(sure, key=Estimate.bound)
            tied = [estimate for estimate in sure if estimate.bound() <= best.bound(1 + _TIE)]
            confirmed = [estimate for estimate in tied if len(estimate.design.ids) >= CONFIRMED]
            self.recommended = [min(confirmed, key=Estimate.bound, default=best)]
