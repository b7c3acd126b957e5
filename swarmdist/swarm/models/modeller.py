"""What lasts from one model to the next: the results, and which kernels and cuts have won."""

from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarmdist.problem.axes import Array
from swarmdist.problem.grey_box import Cut, Depth
from swarmdist.swarm.interface import Space
from swarmdist.swarm.models.archive import WHOLE, Archive, FieldKey, Point
from swarmdist.swarm.models.composite import Composite, choose_depths, term_forms
from swarmdist.swarm.models.edge import Edge
from swarmdist.swarm.models.fields import representatives
from swarmdist.swarm.models.kernels import CUBIC, QUADRATICS, VALLEY, Kernel, Shortlist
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
_REVIEW_GROWTH = 1.15  # of the results, between two choices of the cuts


class Elements(NamedTuple):
    """Some elements of an array."""

    values: Array  # a row for each site
    places: NDArray[np.intp]


class Modeller:
    """Holds the archive, and makes the parts of each model. `without` names the parts that are switched off."""

    def __init__(self, space: Space, without: Collection[str] = (), noisy: bool = False) -> None:
        self.space = space
        self.without = without
        self.scaling = Scaling(space)
        self.archive = Archive(self.scaling, classify="classes" not in without, noisy=noisy)
        self.patchy = False  # no one surface parts the designs that pass from the others
        self.most_sites = max(_SITES, _SITES_PER_VARIABLE * space.size)
        self.most_columns = max(_LEAST_COLUMNS, 2 * space.size)
        self._bent = "scales" not in without
        logs = (True, False) if self.scaling.has_logs and self._bent else (False,)
        shapes = [CUBIC] if "quadratic" in without else [CUBIC, *QUADRATICS]
        self._shapes = [shape._replace(log=log) for shape in shapes for log in logs]
        self._shortlists: dict[tuple[str, bool], Shortlist] = {}  # by subject, and by whether the sites are noisy
        self._length_scales: dict[int, LengthScales] = {}  # by objective
        self._curve_scales = LengthScales()
        self._depths: dict[int, Depth] = {}  # by expression
        self._review_at = 0  # results, at which the depths are chosen anew

    def sites(self, centres: Sequence[Point], radius: float, metric: Array | None = None, awaited: int = 0) -> Sites:
        """The results round one centre, or along a front.

        With many results `awaited`, the newest alone would fill a model and drive out what the path has shown of the
        curvature. Each fit then serves many proposals, so it can afford more sites.
        """
        points = [point for point in self.archive.results if point is not centres[0]]
        points.append(centres[0])  # as the newest, it is never thinned out
        most = self.most_sites + _SITES_PER_VARIABLE * awaited
        if self.space.several_objectives:
            most = min(most, 2 * self.most_sites)
        else:
            most = min(most, int(_QUADRATIC_SITES * (self.scaling.size + 2) ** 2 + _SPARE_SITES))
        z = np.array([point.z for point in points])
        chosen = thin(self.scaling, z, np.array([centre.z for centre in centres]), radius, most, metric)
        if self.space.several_objectives:
            # A front's moves may go far beyond its sites. A model that never saw their results would repeat them.
            left_out = np.setdiff1d(np.arange(len(points)), chosen)
            is_remote = self._distances(z[left_out], centres) > self._distances(z[chosen], centres).max()
            chosen = np.concatenate([chosen, left_out[is_remote][::-1][: _SITES // 2]])
        return Sites.of([points[index] for index in chosen], metric, len(centres))

    def _distances(self, z: Array, centres: Sequence[Point]) -> Array:
        """The squared distance from each of some designs to the nearest centre."""
        hubs = self.scaling.embed(np.array([centre.z for centre in centres]))
        return np.asarray(squared_distances(self.scaling.embed(z), hubs).min(axis=1))

    def governing(self, sites: Sites, key: FieldKey, level: float | None = None) -> Elements | None:
        """The elements of a field that may reach a level near the centre, by default the centre's largest.

        None if they have no identity, and only the largest can be modelled.
        """
        fields = [point.fields[key] for point in sites.points if key in point.fields]
        if len(fields) < len(sites.points) or not self.archive.numberings[key].holds(fields):
            return None
        if level is None:
            level = fields[0].top
        size = self.scaling.size
        near = fields[: int(sites.near)]
        near = near[:: 1 + len(near) // (2 * size + _LEAST_COLUMNS)]  # a front has many centres
        places = representatives(near, level)
        values = np.array([field.at(places) for field in near]) - level
        places = places[critical(values, self.most_columns, reach=size, candidates=len(places))]
        places = np.union1d(places, [field.below.argmax() for field in near])
        return Elements(np.array([field.at(places) for field in fields]), places)

    def rows(self, sites: Sites, comparison: int) -> Elements:
        """The rows of a simulated comparison. Of a field, those that may govern."""
        governing = self.governing(sites, ("rows", comparison), level=0.0)
        if governing:
            return governing
        centre = sites.points[0]
        values = stack([point.rows[point.span(comparison)] for point in sites.points])
        if ("rows", comparison) in centre.fields or values.shape[1] != centre.spans[comparison - 1]:
            return Elements(values, np.array([WHOLE]))
        return Elements(values, np.arange(values.shape[1]))

    def surrogate(
        self, sites: Sites, outputs: Outputs, subject: str = "", more_kernels: Sequence[Kernel] = ()
    ) -> Surrogate:
        """Fit a surrogate. Those of one `subject` share what they learn of kernels."""
        shortlist = Shortlist(self._shapes, smoothing="smoothing" not in self.without)
        if subject:
            shortlist = self._shortlists.setdefault((subject, sites.noisy), shortlist)
        surrogate = Surrogate(self.scaling, sites, outputs, [*shortlist.next(sites), *more_kernels], self._bent)
        shortlist.winners = surrogate.winners
        return surrogate

    def stretched_kernels(self, sites: Sites, objectives: Sequence[int]) -> list[Kernel]:
        """For each of some objectives of a front, a kernel with length scales of its own."""
        if not self.space.several_objectives or sites.noisy or "metric" in self.without:
            return []
        inputs = self.scaling.features(sites.z, log=False)
        values = np.array([point.objectives for point in sites.points])
        return [
            self._length_scales.setdefault(objective, LengthScales()).learn(inputs, values[:, [objective]])
            for objective in objectives
        ]

    def log_chance_to_work(self, z: Array) -> Array:
        """The logarithm of the chance that the simulator works at each design, by inverse-distance weights."""
        works = [point.ok for point in self.archive.points]
        if all(works) or "failures" in self.without:
            return np.zeros(len(z))
        weights = (squared_distances(self.scaling.embed(z), self.archive.places) + ROUNDING) ** -_FADING
        return np.asarray(np.log(weights @ np.array(works) / weights.sum(axis=1) + ROUNDING))

    def edge(self, centre: Point) -> Edge | None:
        """The edge of the designs that pass. This also settles `patchy`.

        Where a flag is one of several reasons not to pass, or has no simple edge, the region is patchy, and this is the
        edge of the failures alone.
        """
        archive = self.archive
        self.patchy = False  # a row that few variables act on passes for a flag until more of them have moved
        if "failures" in self.without or all(point.passes for point in archive.points):
            return None
        reasons = int(archive.flags.sum())
        if archive.successes < archive.told:
            reasons += 1
        edge = Edge.around(self.scaling, archive, centre.z, with_flags=True) if reasons <= 1 else None
        if edge is None and archive.flags.any():
            self.patchy = True
            return Edge.around(self.scaling, archive, centre.z, with_flags=False)
        return edge

    def composite(self, sites: Sites) -> Composite | None:
        """A model of the expressions that are best predicted through their terms, and of a front's cheap ones."""
        box = self.space.grey_box
        fitter = partial(self._fit_terms, sites)
        terms = cache(partial(self._term, sites))
        cuts = dict(box.exact)
        if "terms" not in self.without and all(point.terms for point in sites.points):
            if not sites.noisy and self.archive.told >= self._review_at and len(sites.points) > sites.near:
                self._depths = choose_depths(box, self.scaling, sites, terms, fitter)
                self._review_at = int(self.archive.told * _REVIEW_GROWTH) + 2
            cuts |= self._cuts(sites)
        return Composite(box, self.scaling, sites, cuts, terms, fitter) if cuts else None

    def _fit_terms(self, sites: Sites, outputs: Outputs) -> Surrogate:
        return self.surrogate(sites, outputs, "terms", self._curve_kernels(sites, outputs))

    def _curve_kernels(self, sites: Sites, outputs: Outputs) -> list[Kernel]:
        """Where the objective is computed from terms, as a fit's is: kernels with the longest one's length scales."""
        if 0 not in self.space.grey_box.trees or "metric" in self.without:
            return []
        if outputs.groups is None or sites.noisy or len(sites.points) <= sites.near:
            return []
        longest = np.bincount(outputs.groups).argmax()
        curve = outputs.values[:, outputs.groups == longest]
        if curve.shape[1] == 1:
            return []
        cubic = self._curve_scales.learn(self.scaling.features(sites.z, log=False), curve)
        return [cubic, VALLEY._replace(stretches=cubic.stretches)]

    def _term(self, sites: Sites, term: int) -> Array:
        """A term's values at the sites. Of a field, those that may govern."""
        governing = self.governing(sites, ("term", term))
        if governing:
            return governing.values
        return np.array([point.terms.values[term] for point in sites.points if point.terms])

    def _cuts(self, sites: Sites) -> dict[int, Cut]:
        """The cut of each expression that is to be composed from its terms."""
        box = self.space.grey_box
        centre = sites.points[0]
        aligned = sum(centre.spans) == len(centre.rows) and all(point.spans == centre.spans for point in sites.points)
        forms = term_forms(sites)
        chosen = {}
        for expression in box.trees:
            cuts = box.cuts(expression, forms)
            # Under noise the deepest cut is kept: an expression then means that of the mean outputs.
            deepest = 0 if sites.noisy else self._depths.get(expression, 0)
            depth = min((depth for depth in cuts if depth >= deepest), default=Depth.WHOLE)
            if depth == Depth.WHOLE:
                continue
            if expression <= 0 or (aligned and not self.archive.flags[centre.span(expression)].any()):
                chosen[expression] = cuts[depth]
        return chosen
