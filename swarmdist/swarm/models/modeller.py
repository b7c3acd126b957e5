"""What lasts from one model to the next: the results, and which kernels and cuts have won."""

from collections.abc import Collection, Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.problem.grey_box import Depth
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models.archive import WHOLE, Archive, Owner, Point
from swarmdist.swarm.models.composite import Composite, choose_depths, term_forms
from swarmdist.swarm.models.edge import Edge
from swarmdist.swarm.models.fields import representatives
from swarmdist.swarm.models.kernels import CUBIC, QUADRATICS, Kernel, Shortlist
from swarmdist.swarm.models.length_scales import LengthScales
from swarmdist.swarm.models.numerics import ROUNDING, squared_distances, stack
from swarmdist.swarm.models.scaling import Scaling
from swarmdist.swarm.models.selection import critical
from swarmdist.swarm.models.sites import Sites, thin
from swarmdist.swarm.models.surrogate import Outputs, Surrogate

_QUADRATIC_SITES, _SPARE_SITES = 0.7, 5  # some 1.4 times the terms of a full quadratic, and a few more
_SITES, _SITES_PER_VARIABLE = 100, 3  # the larger caps that: accuracy against time
_LEAST_COLUMNS = 40  # rows, and as many pieces, or two per variable: limits that may be overlooked against time
_FADING = 3  # half the power of distance by which a failure's warning fades
_REVIEW_GROWTH = 1.15  # of the results, between two comparisons of the cuts


class Modeller:
    def __init__(self, space: Space, without: Collection[str] = (), noisy: bool = False) -> None:
        self.space, self.without = space, without
        self.scaling = scaling = Scaling(space)
        self.archive = Archive(scaling, "classes" not in without, noisy)
        self.patchy = False  # no one surface parts the designs that pass from the others
        self.most_sites = max(_SITES, _SITES_PER_VARIABLE * scaling.size)
        self.most_columns = max(_LEAST_COLUMNS, 2 * scaling.size)
        self._bent = "scales" not in without
        logs = (True, False) if scaling.has_logs and self._bent else (False,)
        shapes = [CUBIC, *QUADRATICS * ("quadratic" not in without)]
        self._shapes = [shape._replace(log=log) for shape in shapes for log in logs]
        self._shortlists: dict[tuple[str, bool], Shortlist] = {}
        self._length_scales: dict[int, LengthScales] = {}
        self._depths: dict[int, Depth] = {}
        self._review_at = 0

    def sites(self, centres: Sequence[Point], radius: float, metric: Array | None = None, awaited: int = 0) -> Sites:
        """The results round one centre, or along a front.

        With many results `awaited`, the newest alone would fill a model and drive out what the path has shown of the
        curvature. Each fit then serves many proposals, so it can afford more sites.
        """
        size, points = self.scaling.size, [*(p for p in self.archive.results if p is not centres[0]), centres[0]]
        useful = np.inf if self.space.several_objectives else _QUADRATIC_SITES * (size + 2) ** 2 + _SPARE_SITES
        most = min(self.most_sites + _SITES_PER_VARIABLE * awaited, useful)
        z, hubs = (np.array([point.z for point in own]) for own in (points, centres))
        return Sites.of(
            [points[i] for i in thin(self.scaling, z, hubs, radius, int(most), metric)], metric, len(centres)
        )

    def governing(
        self, sites: Sites, owner: Owner, level: float | None = None
    ) -> tuple[Array, NDArray[np.intp]] | None:
        """The elements of a field that may reach a level near the centre, by default its own largest: their values at
        the sites, and their places. None if they have no identity, and only the largest can be modelled."""
        fields = [point.fields[owner] for point in sites.points if owner in point.fields]
        if len(fields) < len(sites.points) or not self.archive.numberings[owner].holds(fields):
            return None
        size, level = self.scaling.size, fields[0].top if level is None else level
        near = fields[: int(sites.near)]
        near = near[:: 1 + len(near) // (2 * size + _LEAST_COLUMNS)]  # a front has many centres
        places = representatives(near, level)
        values = np.array([own.at(places) for own in near]) - level
        places = places[critical(values, self.most_columns, size, len(places))]
        places = np.union1d(places, [own.below.argmax() for own in near])
        return np.array([own.at(places) for own in fields]), places

    def rows(self, sites: Sites, link: int) -> tuple[Array, NDArray[np.intp]]:
        """Those of a simulated link at the sites, and their places. Of a field, those that may govern."""
        if found := self.governing(sites, ("rows", link), 0.0):
            return found
        values, centre = stack([point.rows[point.span(link)] for point in sites.points]), sites.points[0]
        is_whole = ("rows", link) in centre.fields or values.shape[1] != centre.spans[link - 1]
        return values, np.array([WHOLE]) if is_whole else np.arange(values.shape[1])

    def surrogate(self, sites: Sites, outputs: Outputs, of: str = "", more: Sequence[Kernel] = ()) -> Surrogate:
        """Surrogates `of` the same things share what they learn of kernels."""
        fresh = Shortlist(self._shapes, "smoothing" not in self.without)
        shortlist = self._shortlists.setdefault((of, sites.noisy), fresh) if of else fresh
        surrogate = Surrogate(self.scaling, sites, outputs, [*shortlist.next(sites), *more], self._bent)
        shortlist.winners = surrogate.winners
        return surrogate

    def stretched(self, sites: Sites, objectives: Sequence[int]) -> list[Kernel]:
        """For each of some objectives of a front, a kernel with length scales of its own."""
        inputs, values = self.scaling.features(sites.z, False), np.array([own.objectives for own in sites.points])
        wanted = (
            objectives if self.space.several_objectives and not sites.noisy and "metric" not in self.without else ()
        )
        return [self._length_scales.setdefault(j, LengthScales()).learn(inputs, values[:, j]) for j in wanted]

    def log_chance_to_work(self, z: Array) -> Array:
        """Of some designs, by inverse-distance weights."""
        works = np.array([point.ok for point in self.archive.points])
        if works.all() or "failures" in self.without:
            return np.zeros(len(z))
        weights = (squared_distances(self.scaling.embed(z), self.archive.places) + ROUNDING) ** -_FADING
        return np.asarray(np.log(weights @ works / weights.sum(axis=1) + ROUNDING))

    def edge(self, centre: Point) -> Edge | None:
        """That of the designs that pass. Where a flag is one of several reasons not to, or has no simple edge, the
        region is `patchy`, and this is the edge of the failures alone."""
        archive = self.archive
        if "failures" in self.without or all(point.passes for point in archive.points):
            self.patchy = False  # a row that few variables act on passes for a flag until more of them have moved
            return None
        reasons = int(archive.flags.sum()) + (archive.successes < archive.told)
        edge = Edge.around(self.scaling, archive, centre.z, with_flags=True) if reasons <= 1 else None
        self.patchy = bool(archive.flags.any()) and edge is None
        return Edge.around(self.scaling, archive, centre.z, with_flags=False) if self.patchy else edge

    def _term(self, sites: Sites, term: int) -> Array:
        """Its values at the sites."""
        if found := self.governing(sites, ("term", term)):
            return found[0]
        return np.array([point.terms.values[term] for point in sites.points if point.terms])

    def composite(self, sites: Sites) -> Composite | None:
        """A model of the expressions that are best predicted through their terms, and of a front's cheap ones."""
        box, centre, flags = self.space.grey_box, sites.points[0], self.archive.flags
        cuts, fitter = dict(box.exact), partial(self.surrogate, sites, of="terms")
        terms = cache(partial(self._term, sites))
        if all(own.terms for own in sites.points) and "terms" not in self.without:
            # Under noise the deepest cut is kept: an expression then means that of the mean outputs.
            if not sites.noisy and self.archive.told >= self._review_at and len(sites.points) > sites.near:
                self._depths = choose_depths(box, self.scaling, sites, terms, fitter)
                self._review_at = int(self.archive.told * _REVIEW_GROWTH) + 2
            aligned = sum(centre.spans) == len(centre.rows) and all(own.spans == centre.spans for own in sites.points)
            forms = term_forms(sites)
            for index in box.trees:
                own, least = box.cuts(index, forms), 0 if sites.noisy else self._depths.get(index, 0)
                depth = min((depth for depth in own if depth >= least), default=Depth.WHOLE)
                if depth < Depth.WHOLE and (index <= 0 or (aligned and not flags[centre.span(index)].any())):
                    cuts[index] = own[depth]
        return Composite(box, self.scaling, sites, cuts, terms, fitter) if cuts else None
