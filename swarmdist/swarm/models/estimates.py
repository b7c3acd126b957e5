"""What a noisy simulator's designs are really worth, by regression on all results near them, and which to recommend.

The coordinator keeps these for any algorithm, and journals each recommendation. `guided` searches on the same model.
"""

import contextlib
import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import moocore
import numpy as np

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
_TIE = 0.3  # standard errors, by which a confirmed design may be worse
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

    def bound(self, doubt: float = 1.0) -> float:
        """The first objective plus some standard errors. With one, a lucky design on its own does not win."""
        return float(self.objectives[0] + (0.0 if self.errors is None else doubt * self.errors[0]))


class Estimates:
    def __init__(self, space: Space, without: Collection[str] = ()) -> None:
        self.modeller = Modeller(space, without, noisy=True)
        self.model: Model | None = None
        self.contenders: list[Estimate] = []  # the designs that the model rests on
        self.recommended: list[Estimate] = []  # the best, or the front
        self.nearest: Estimate | None = None  # the likeliest to be feasible
        self.deviations = np.zeros(0)  # of one result's objectives, near the recommended designs
        self.repeats = 0  # results beyond the first of each design
        self.latest: Evaluation | None = None  # it is the archive's last point
        self._space, self._scaling, self._archive = space, self.modeller.scaling, self.modeller.archive
        self._designs: dict[Key, Replicates] = {}
        self._examined: set[Replicates] = set()
        self._told = self._fitted = 0

    @np.errstate(all="ignore")
    def add(self, x: Design, position: Array, evaluation: Evaluation) -> None:
        self.latest, point = evaluation, self._archive.add(self._scaling.from_unit(position), evaluation)
        if point.answered:
            design = self._designs.setdefault(design_key(x), Replicates(x))
            self.repeats += bool(design.ids)
            design.add(point)
            self._told += 1
            if len(varies := design.varies[len(point.objectives) :]):
                known = self._archive.random
                self._archive.random = varies | known if len(known) == len(varies) else varies

    @np.errstate(all="ignore")
    def refresh(self, at_once: bool = False) -> bool:
        """Estimate anew if enough is new, or `at_once` if anything is. Returns whether it did."""
        designs = [design for design in self._designs.values() if design.mean.ok]
        if not designs or self._told < (self._fitted + 1 if at_once else int(_GROWTH * self._fitted) + 1):
            return False
        self._fitted = self._told
        if self._told >= 2 * (self._scaling.size + 2):  # with fewer results, noise cannot be told from a trend
            with contextlib.suppress(np.linalg.LinAlgError):  # outputs too extreme to model
                self._regress(designs)
                return True
        self.model = None
        own = (Estimate(d, np.array(d.mean.objectives), None, d.mean.feasible, self._breach(d)) for d in designs)
        self._conclude(list(own))
        return True

    def _breach(self, design: Replicates) -> float:
        rank = self._archive.rank(design.mean)
        return rank.cheap_violation + rank.flagged + rank.violation

    def _regress(self, designs: list[Replicates]) -> None:
        leaders = [own.design for own in self.recommended or filter(None, [self.nearest])]
        self._fit(designs, leaders or designs[-1:])
        if not self._space.several_objectives and (challenger := self._challenger(designs)):
            former, standing = (self.model, self.contenders, self.deviations), self._standing()
            self._fit(designs, [challenger])
            if self._standing() >= standing:
                self.model, contenders, self.deviations = former
                self._conclude(contenders)

    def _standing(self, doubt: float = 1.0) -> float:
        return self.recommended[0].bound(doubt) if self.recommended else np.inf

    def _challenger(self, designs: list[Replicates]) -> Replicates | None:
        """A design that the model may have smoothed away, or left out, though its own results are clearly better."""
        fresh = [design for design in designs if design.mean.feasible and design not in self._examined]
        bounds = {own: own.mean.objective + _CHALLENGE * self.deviations[0] / np.sqrt(len(own.ids)) for own in fresh}
        best = min(bounds, key=bounds.__getitem__, default=None)
        if best is None or bounds[best] >= self._standing(0.0):
            return None
        self._examined.add(best)
        return best

    def _exact(self, columns: int) -> Mask:
        """Which of the objectives and rows have no noise."""
        repeated = [design.varies for design in self._designs.values() if len(design.varies) == columns]
        exact = ~np.any(repeated, axis=0) if repeated and self.repeats >= CONFIRMED else np.zeros(columns, dtype=bool)
        objectives = np.array([point.objectives for point in self._archive.results])
        exact[: objectives.shape[1]] &= ~is_stepped(objectives) | (self.repeats >= SURE_REPEATS)
        exact[0] |= self._space.cheap_objective
        return np.asarray(exact)

    def _chances(self, model: Model, prediction: Forecast, designs: list[Replicates], plain: Mask) -> Array:
        """That each design meets every limit on average. No model is asked about the `plain` rows."""
        chances, rows = np.exp(prediction.log_chances()), len(model.sources)
        chances[(prediction.rows <= model.allowances(prediction.row_errors)) & model.equalities] = 1.0
        given, seen = stack([own.rows for own in self._archive.results]), stack([own.mean.rows for own in designs])
        rates = np.zeros(len(plain))
        if given.shape[1] == len(plain):
            rates = tolerated_rates(given, np.resize(self._space.grey_box.poles(model.centre.spans), len(plain)))
            # Were such a row broken often enough to matter, so many results would hardly all have met it.
            own = (1 - (1 - rates) ** [[len(design.ids)] for design in designs]) * np.isclose(seen, given.min(axis=0))
            chances[:, :rows] = np.maximum(chances[:, :rows], np.pad(own, ((0, 0), (0, 1)))[:, model.sources])
        agreeing = np.where(np.ptp(given, axis=0) == 0, len(given), self.repeats + 1)
        unrefuted = (1 - (1 - rates) ** agreeing).prod(where=plain & (rates > 0))
        return np.asarray(
            chances[:, np.flatnonzero(~np.append(plain, plain.all())[model.sources])].prod(axis=1) * unrefuted
        )

    def _sites(self, designs: list[Replicates], centres: list[Replicates]) -> tuple[Sites, list[Replicates]]:
        """And the design of each. A wild value would spoil the scale that suits the rest, so only near ones stay."""
        batches = [batch for design in designs for batch in design.batches()]
        z, hubs = np.array([point.z for point, _, _ in batches]), np.array([own.mean.z for own in centres])
        chosen = [batches[i] for i in thin(self._scaling, z, hubs, 0.0, max(_SITES, self.modeller.most_sites))]
        sites = Sites.of([point for point, _, _ in chosen])
        values = np.hstack([[point.objectives for point in sites.points], stack([p.rows for p in sites.points])])
        offsets, near = np.abs(values - np.median(values, axis=0)), max(len(chosen) / 2, 2 * sites.near)
        bulk = np.quantile(offsets, _BULK, axis=0)
        wild = ((offsets > _OUTLIER * bulk) & (bulk > 0)).any(axis=1) & (np.arange(len(chosen)) >= near)
        # A design goes with all its results. Those that stayed would be its luckiest.
        gone = {own for _, _, own in itertools.compress(chosen, wild & (not self._space.several_objectives))} - {
            chosen[0][2]
        }
        points, counts, owners = zip(*(batch for batch in chosen if batch[2] not in gone), strict=True)
        return replace(sites, points=points, near=near / 2, repeats=np.array(counts), noisy=True), list(owners)

    def _fit(self, designs: list[Replicates], centres: list[Replicates]) -> None:
        sites, owners = self._sites(designs, centres)
        model = self.model = Model(self.modeller, sites)
        designs, count = list(dict.fromkeys(owners)), len(model.centre.objectives)
        prediction = model.predict(np.array([design.mean.z for design in designs]), with_errors=True)
        seen = np.hstack([[d.mean.objectives for d in designs], stack([d.mean.rows for d in designs])])
        exact = self._exact(seen.shape[1])
        means, errors = model.objectives(prediction) if model.piece_count else (seen[:, :count], 0 * seen[:, :count])
        residuals = np.array([point.objectives for point in sites.points]) - means[list(map(designs.index, owners))]
        self.deviations = np.sqrt(np.average(residuals.T**2 * sites.repeats, axis=1, weights=sites.weights**2))
        means, errors = np.where(exact[:count], seen[:, :count], means), errors * ~exact[:count]
        given = np.array([point.objectives for point in self._archive.results])
        means = np.where(is_stepped(given), means.clip(given.min(axis=0), given.max(axis=0)), means)
        errors[:, (np.ptp(given, axis=0) == 0) & np.isin(given[0], (-1, 0, 1)) & ~exact[:count]] = 1 / (len(given) + 2)
        # Rows without noise are taken as they were seen, and so are those that no model follows.
        plain, flags = exact[count:] | (np.ptp(seen[:, count:], axis=0) == 0), self._archive.flags
        plain |= flags if len(flags) == len(plain) else False
        doubtful = np.flatnonzero(~np.append(plain, plain.all())[model.sources])
        overlooked = set(itertools.compress(owners, model.overlooks(sites)))
        sound = np.array([own.passes and not own.mean.cheap_violation and own not in overlooked for own in designs])
        sound &= (seen[:, count:][:, plain] <= 0).all(axis=1)
        chances = self._chances(model, prediction, designs, plain) * sound
        breaches = (prediction.rows / (prediction.row_errors + TINY))[:, doubtful].max(axis=1, initial=-np.inf)
        breaches = np.where(sound, breaches, UNDEFINED * (1 + np.array(list(map(self._breach, designs)))))
        self._conclude(list(map(Estimate, designs, means, errors, chances.tolist(), breaches.tolist())))

    def _conclude(self, contenders: list[Estimate]) -> None:
        self.contenders, self.nearest = contenders, min(contenders, key=lambda own: (-own.chance, own.breach))
        sure = [estimate for estimate in contenders if estimate.chance >= CONFIDENCE]
        if not sure or self._space.several_objectives:
            unbeaten = moocore.is_nondominated([own.objectives for own in sure], keep_weakly=True) if sure else []
            self.recommended = [estimate for estimate, kept in zip(sure, unbeaten, strict=True) if kept]
            return
        best = min(sure, key=Estimate.bound)
        confirmed = [own for own in sure if len(own.design.ids) >= CONFIRMED and own.bound() <= best.bound(1 + _TIE)]
        self.recommended = [min(confirmed, key=Estimate.bound, default=best)]

    def favourite(self) -> Estimate | None:
        """The best design of one objective, however few results it has; or else the likeliest to be feasible."""
        sure = (estimate for estimate in self.contenders if estimate.chance >= CONFIDENCE)
        return min(sure, key=Estimate.bound, default=self.nearest)

    @np.errstate(all="ignore")
    def worst_rows(self, estimate: Estimate, doubt: float) -> list[float]:
        """For each simulated link, the estimate of a design's largest row, plus `doubt` standard errors."""
        seen = estimate.design.mean
        rows = self._rows(seen, doubt) if self.model else seen.rows
        return [float(rows[seen.span(link)].max()) for link in range(1, len(seen.spans) + 1)]

    def _rows(self, seen: Point, doubt: float) -> Array:
        assert self.model
        noisy = ~self._exact(len(seen.objectives) + len(seen.rows))[len(seen.objectives) :]
        rows, given = self.model.rows_of(seen, doubt), stack([point.rows for point in self._archive.results])
        if given.shape[1] == len(rows):
            rows = np.where(is_stepped(given), rows.clip(given.min(axis=0), given.max(axis=0)), rows)
        return np.where(noisy, rows, seen.rows)
