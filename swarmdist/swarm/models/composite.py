"""Grey-box models: the terms of an expression are modelled, and the expression is computed exactly from them."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.axes import Array, batch
from swarmdist.problem.expression import Scope
from swarmdist.problem.grey_box import Cut, Depth, Forms, GreyBox
from swarmdist.swarm.models.numerics import ROUNDING, TINY
from swarmdist.swarm.models.scaling import Scaling
from swarmdist.swarm.models.sites import Sites
from swarmdist.swarm.models.surrogate import Outputs, Surrogate

_OWN_CHOICE = 8  # elements of a term, beyond which they share one kernel and scale: evidence against fit
_NOISY_PATTERNS = 12  # sites whose errors are carried through an expression, where they give a standard error
_UNDEFINED = 10  # spreads above the worst site, for a piece that the modelled terms leave undefined

Fitter = Callable[[Outputs], Surrogate]  # on the sites
TermValues = Callable[[int], Array]  # a row for each site


def term_forms(sites: Sites) -> Forms:
    """Of each term, or None where the sites disagree."""
    every = zip(*{point.terms.forms for point in sites.points if point.terms}, strict=True)
    return tuple(own[0] if len(set(own)) == 1 else None for own in every)


def variables_at(box: GreyBox, scaling: Scaling, z: Array) -> Scope:
    return {name: batch(scaling.values(z, name, relaxed=name not in box.keys)) for name in box.variables}


class TermModel:
    """A surrogate of some terms, element by element."""

    def __init__(self, terms: Collection[int], at_sites: TermValues, fitter: Fitter) -> None:
        self.known = {term: at_sites(term) for term in terms}
        widths = [known.shape[1] for known in self.known.values()]
        ends = np.cumsum([0, *widths]).tolist()
        self._spans = dict(zip(terms, map(slice, ends, ends[1:]), strict=True))
        values = np.hstack(list(self.known.values()))
        shared = np.repeat(np.array(widths) > _OWN_CHOICE, widths)
        groups = np.where(shared, np.repeat(ends[:-1], widths), np.arange(ends[-1]))
        self.surrogate = fitter(Outputs(values, values[0], np.zeros(ends[-1]), True, groups))

    def by_term(self, scaled: Array) -> dict[int, Array]:
        """From the surrogate's own scales and columns."""
        values = self.surrogate.scales.undo(scaled)
        return {term: values[:, span] for term, span in self._spans.items()}


def choose_depths(
    box: GreyBox, scaling: Scaling, sites: Sites, at_sites: TermValues, fitter: Fitter
) -> dict[int, Depth]:
    """For each expression, the cut that predicts it best at sites that are left out. The deepest also extrapolates
    best, so another must err e times less."""
    forms = term_forms(sites)
    every = {expression: box.cuts(expression, forms) for expression in box.trees}
    terms = {term for cuts in every.values() for cut in cuts.values() for term in cut.terms}
    if not terms:
        return {}
    model = TermModel(sorted(terms), at_sites, fitter)
    guessed, variables = model.by_term(model.surrogate.left_out), variables_at(box, scaling, sites.z)

    def loss(cut: Cut) -> float:
        try:
            true, guess = (cut.pieces(terms, variables).max(axis=1) for terms in (model.known, guessed))
        except EvaluationError:
            return np.inf
        errors = np.nan_to_num(np.abs(guess - true) / (np.ptp(true) + TINY), nan=1.0) + ROUNDING
        return float(np.average(np.log(errors), weights=sites.weights))

    depths = {}
    for expression, cuts in every.items():
        losses = {depth: loss(cut) + (depth > min(cuts)) for depth, cut in cuts.items()}
        depths[expression] = min(losses, key=losses.__getitem__, default=Depth.WHOLE)
    return depths


class Composite:
    """The pieces of some expressions, side by side, each through its cut. One of several objectives has one piece."""

    def __init__(
        self,
        box: GreyBox,
        scaling: Scaling,
        sites: Sites,
        cuts: Mapping[int, Cut],
        at_sites: TermValues,
        fitter: Fitter,
    ) -> None:
        self._box, self._scaling, self._cuts, self._noisy = box, scaling, cuts, sites.noisy
        terms = sorted({term for cut in cuts.values() for term in cut.terms})
        self._terms = TermModel(terms, at_sites, fitter) if terms else None
        known, variables = self._terms.known if self._terms else {}, variables_at(box, scaling, sites.z)
        self._widths = {index: cut.pieces(known, variables).shape[1] for index, cut in cuts.items()}
        if len(sites.points[0].objectives) > 1:
            self._widths |= {index: 1 for index in cuts if index <= 0}
        self.expressions = np.repeat(list(cuts), list(self._widths.values()))  # of each piece
        self.at_sites = self._pieces(known, variables)
        self._undefined = self.at_sites.max(axis=0) + _UNDEFINED * np.ptp(self.at_sites, axis=0)
        # What the thinning of long terms leaves out is small and smooth, and gets a model of its own.
        self._thinned = np.array([self.expressions == index for index, cut in cuts.items() if cut.thinned])
        self._remainder: Surrogate | None = None
        if len(self._thinned):
            true = [[p.largest(index) for index, cut in cuts.items() if cut.thinned] for p in sites.points]
            rest = true - np.column_stack([self.at_sites[:, own].max(axis=1) for own in self._thinned])
            self._remainder = fitter(Outputs(rest, rest[0], np.full(len(rest[0]), np.nan), True))
            self.at_sites = self.at_sites + rest @ self._thinned

    def _pieces(self, terms: Mapping[int, Array], variables: Scope) -> Array:
        found = []
        for cut, width in zip(self._cuts.values(), self._widths.values(), strict=True):
            pieces = np.atleast_2d(cut.pieces(terms, variables))
            # Their number changes where a factor changes sign, and with it what can be split.
            found.append(pieces if pieces.shape[1] == width else np.tile(pieces.max(axis=1, keepdims=True), width))
        return np.hstack(found)

    def predict(self, z: Array, with_errors: bool) -> tuple[Array, Array]:
        variables, model = variables_at(self._box, self._scaling, z), self._terms
        scaled, spread = model.surrogate.predict(z, with_errors) if model else (z, z)

        def compose(scaled: Array) -> Array:
            pieces = self._pieces(model.by_term(scaled) if model else {}, variables)
            return np.where(np.isfinite(pieces), pieces, self._undefined)

        values = compose(scaled)
        errors = np.zeros_like(values)
        if model and with_errors:  # the elements of a curve err together, in the way that they do at the nearest sites
            patterns = model.surrogate.patterns(_NOISY_PATTERNS if self._noisy else 2)
            errors = np.sqrt(np.mean([(compose(scaled + spread * signs) - values) ** 2 for signs in patterns], axis=0))
        if self._remainder:
            values = values + self._remainder.scales.undo(self._remainder.predict(z)[0]) @ self._thinned
        return values, errors
