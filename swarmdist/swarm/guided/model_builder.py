"""What lasts from one local model to the next: how many sites they get, and which kernels and cuts have won."""

from collections.abc import Collection

import numpy as np

from swarmdist.problem.expression import Array, Mask
from swarmdist.problem.grey_box import Depth
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models.archive import Archive, Point
from swarmdist.swarm.models.classifier import FailureClassifier
from swarmdist.swarm.models.composite import CompositeModel, Sites, choose_depths
from swarmdist.swarm.models.length_scales import LengthScales
from swarmdist.swarm.models.scaling import MANY_VARIABLES, Scaling
from swarmdist.swarm.models.surrogate import NOISY_SHAPES, NUGGETS, REGRESSION, TAYLOR, Evidence, Kernel, kernels

_QUADRATIC_SITES, _SPARE_SITES = 0.7, 6  # 1.4 times the terms of a full quadratic, and a few more
_SITES, _SITES_PER_VARIABLE, _MOST_SITES = 100, 4, 400  # caps on that: accuracy against time
_ALL_KERNELS_UP_TO = 50  # sites
_LATER_KERNELS = 1.5  # results per variable before the kernels that do not interpolate are candidates
_REVIEW_SITES, _REVIEW_GROWTH = 1.5, 1.15  # sites per variable before cuts are compared; growth of results between


class ModelBuilder:
    """Fits local models. With many points it tries only the kernels that won last time, and one challenger."""

    def __init__(self, scaling: Scaling, archive: Archive, space: Space, without: Collection[str]) -> None:
        self.scaling, self.archive, self.cheap_objective = scaling, archive, space.cheap_objective
        self._box = space._grey_box if space._grey_box.trees and "terms" not in without else None
        self.grey_box = space._grey_box
        self._depths: dict[int, Depth] = {}
        self._review_at = 0
        self._length_scales: dict[int, LengthScales] = {}
        self._stretch = "metric" not in without
        self.vary_scales = "scales" not in without
        self.learn_failures = "failures" not in without
        self._kernels = kernels(scaling.has_logs and self.vary_scales, "quadratic" not in without)
        later = [TAYLOR] * ("metric" not in without) + REGRESSION * ("smoothing" not in without)
        self._later = later * ("quadratic" not in without)
        self._size = size = scaling.size
        self._many = size > MANY_VARIABLES and not scaling.has_levels and "linear" not in without
        quadratic = int(_QUADRATIC_SITES * (size + 1) * (size + 2)) + _SPARE_SITES
        self.count = min(quadratic, max(_SITES, _SITES_PER_VARIABLE * size), _MOST_SITES)
        self.winners: list[Kernel] = []
        self.term_winners: list[Kernel] = []
        self.patchy = False  # no one surface parts the designs that pass from the others, so flags are interpolated
        self._fits = 0

    @property
    def linear(self) -> bool:
        """Whether there are so many variables, under simulated constraints, that only slopes can be learnt in time."""
        best = self.archive.best
        return self._many and best is not None and len(best.rows) > 0

    def options(self, points: int, winners: list[Kernel], noisy: bool = False) -> list[Kernel]:
        self._fits += 1
        if noisy:
            return self._noisy_options(points, winners)
        if self.linear:
            return [Kernel(log) for log in ([True, False] if self.scaling.positive and self.vary_scales else [False])]
        options = self._kernels + (self._later if self.archive.told > _LATER_KERNELS * (self._size + 2) else [])
        if points <= _ALL_KERNELS_UP_TO or not winners:
            return options
        return list(dict.fromkeys([*winners, options[self._fits % len(options)]]))

    def _noisy_options(self, points: int, winners: list[Kernel]) -> list[Kernel]:
        """Every shape on every other nugget. With many points: the winners, their neighbours, and one more shape."""
        shapes = [shape._replace(log=log) for log in {k.log: 0 for k in self._kernels} for shape in NOISY_SHAPES]
        if points <= _ALL_KERNELS_UP_TO or not winners:
            return [shape._replace(noise=noise) for shape in shapes for noise in NUGGETS[self._fits % 2 :: 2]]
        steps = ((winner, NUGGETS.index(winner.noise) + step) for winner in winners for step in (0, -1, 1))
        near = [winner._replace(noise=NUGGETS[step]) for winner, step in steps if 0 <= step < len(NUGGETS)]
        challenger = shapes[self._fits % len(shapes)]
        return list(dict.fromkeys([*near, *(challenger._replace(noise=noise) for noise in NUGGETS[::2])]))

    def stretched(self, sites: Array, objectives: Array, columns: list[int]) -> list[Kernel]:
        """For each of some objectives, a kernel with length scales of its own."""
        features = self.scaling.features(sites, False)
        return [
            self._length_scales.setdefault(column, LengthScales(features.shape[1])).learn(
                features, objectives[:, column]
            )
            for column in (columns if self._stretch else ())
        ]

    def classifier(self, centre: Point) -> FailureClassifier | None:
        """The edge of the designs that pass. Where a flag is one of several reasons not to, or has no simple edge, the
        region is `patchy`, and this is the edge of the failures alone."""
        archive = self.archive
        if not self.learn_failures or all(point.passes for point in archive.points):
            self.patchy = False  # a row that few variables act on passes for a flag until more of them have moved
            return None
        reasons = int(archive.flags.sum()) + (archive.successes < archive.told)
        edge = FailureClassifier.around(self.scaling, archive, centre, with_flags=True) if reasons <= 1 else None
        self.patchy = bool(archive.flags.any()) and edge is None
        return FailureClassifier.around(self.scaling, archive, centre, with_flags=False) if self.patchy else edge

    def composite(
        self, points: list[Point], metric: Array | None, evidence: Evidence | None = None
    ) -> tuple[CompositeModel | None, Mask]:
        """A model of the expressions that are best predicted through their terms, and the rows that it covers."""
        box, centre, flags = self._box, points[0], self.archive.flags
        covered = np.zeros(len(centre.rows), dtype=bool)
        if box is None or centre.terms is None:
            return None, covered
        sites = Sites(np.array([point.z for point in points]), [p.terms for p in points if p.terms], evidence)
        noisy = evidence is not None and evidence.repeats is not None
        options = self.options(len(points), self.term_winners, noisy)
        # Under noise the deepest cut is kept: an expression then means that of the mean outputs.
        if not noisy and self.archive.told >= self._review_at and len(points) > _REVIEW_SITES * (self._size + 2):
            self._depths = choose_depths(box, self.scaling, sites, options, self.vary_scales)
            self._review_at = int(self.archive.told * _REVIEW_GROWTH) + 2
        ends = np.cumsum([0, 0, *centre.terms.rows])
        aligned = ends[-1] == len(centre.rows) and all(terms.rows == centre.terms.rows for terms in sites.terms)
        cuts, true = {}, {}
        for index in box.trees:
            own, rows = box.cuts(index, sites.lengths), slice(*ends[index : index + 2]) if index > 0 else slice(0)
            depth = min((depth for depth in own if depth >= self._depths.get(index, 0)), default=Depth.WHOLE)
            if depth < Depth.WHOLE and (index <= 0 or (aligned and not flags[rows].any())):
                cuts[index], covered[rows] = own[depth], True
                true[index] = np.array([p.rows[rows].max() if index > 0 else p.objectives[-index] for p in points])
        if not cuts:
            return None, covered
        model = CompositeModel(box, self.scaling, sites, cuts, true, options, self.vary_scales, metric)
        self.term_winners = model.winners
        return model, covered
