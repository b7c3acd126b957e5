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

_SEPARATE_ELEMENTS = 8  # of a term, beyond which they share one kernel and scale: evidence against fit
_PATTERNS = 2  # sites whose errors are carried through an expression
_NOISY_PATTERNS = 12  # the same, where they give a standard error
_UNDEFINED = 10  # ranges above the worst site, for a piece that the modelled terms leave undefined

Fitter = Callable[[Outputs], Surrogate]  # on the sites
TermValues = Callable[[int], Array]  # a row for each site


def term_forms(sites: Sites) -> Forms:
    """The form of each term, or None for one on which the sites disagree."""
    distinct = {point.terms.forms for point in sites.points if point.terms}
    return tuple(forms[0] if len(set(forms)) == 1 else None for forms in zip(*distinct, strict=True))


def _variables_at(box: GreyBox, scaling: Scaling, z: Array) -> Scope:
    """The values, at some designs, of the variables that the expressions use."""
    return {name: batch(scaling.values(z, name, relaxed=name not in box.keys)) for name in box.variables}


class TermModel:
    """A surrogate of some terms, element by element."""

    def __init__(self, terms: Collection[int], at_sites: TermValues, fitter: Fitter) -> None:
        self.known = {term: at_sites(term) for term in terms}
        values = np.hstack(list(self.known.values()))
        groups = np.arange(values.shape[1])
        self._spans: dict[int, slice] = {}
        start = 0
        for term, known in self.known.items():
            width = known.shape[1]
            self._spans[term] = slice(start, start + width)
            if width > _SEPARATE_ELEMENTS:
                groups[self._spans[term]] = start
            start += width
        outputs = Outputs(values, levels=values[0], poles=np.zeros(len(groups)), extrapolated=True, groups=groups)
        self.surrogate = fitter(outputs)

    def by_term(self, scaled: Array) -> dict[int, Array]:
        """Each term in its own units, from the surrogate's scaled columns."""
        values = self.surrogate.scales.undo(scaled)
        return {term: values[:, span] for term, span in self._spans.items()}


def choose_depths(
    box: GreyBox, scaling: Scaling, sites: Sites, at_sites: TermValues, fitter: Fitter
) -> dict[int, Depth]:
    """For each expression, the cut that predicts it best at sites that are left out.

    The deepest also extrapolates best, so another must err e times less.
    """
    forms = term_forms(sites)
    cuts_of = {expression: box.cuts(expression, forms) for expression in box.trees}
    terms = {term for cuts in cuts_of.values() for cut in cuts.values() for term in cut.terms}
    if not terms:
        return {}
    model = TermModel(sorted(terms), at_sites, fitter)
    left_out = model.by_term(model.surrogate.left_out)
    variables = _variables_at(box, scaling, sites.z)

    def mean_log_error(cut: Cut) -> float:
        try:
            true = cut.pieces(model.known, variables).max(axis=1)
            guess = cut.pieces(left_out, variables).max(axis=1)
        except EvaluationError:
            return np.inf
        errors = np.nan_to_num(np.abs(guess - true) / (np.ptp(true) + TINY), nan=1.0) + ROUNDING
        return float(np.average(np.log(errors), weights=sites.weights))

    depths = {}
    for expression, cuts in cuts_of.items():
        losses = {}
        for depth, cut in cuts.items():
            handicap = 0.0 if depth == min(cuts) else 1.0
            losses[depth] = mean_log_error(cut) + handicap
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
        self._box = box
        self._scaling = scaling
        self._cuts = cuts
        self._pattern_count = _NOISY_PATTERNS if sites.noisy else _PATTERNS
        terms = sorted({term for cut in cuts.values() for term in cut.terms})
        self._terms = TermModel(terms, at_sites, fitter) if terms else None
        known = self._terms.known if self._terms else {}
        variables = _variables_at(box, scaling, sites.z)

        self._widths = {expression: cut.pieces(known, variables).shape[1] for expression, cut in cuts.items()}
        if len(sites.points[0].objectives) > 1:
            self._widths |= {expression: 1 for expression in cuts if expression <= 0}
        self.expressions = np.repeat(list(cuts), list(self._widths.values()))  # of each piece
        self.at_sites = self._pieces(known, variables)
        self._undefined = self.at_sites.max(axis=0) + _UNDEFINED * np.ptp(self.at_sites, axis=0)

        thinned = [expression for expression, cut in cuts.items() if cut.thinned]
        self._thinned_pieces = np.array([self.expressions == expression for expression in thinned])
        self._remainder: Surrogate | None = None
        if thinned:
            self._fit_remainder(sites, thinned, fitter)

    def _fit_remainder(self, sites: Sites, thinned: list[int], fitter: Fitter) -> None:
        """Model what the thinning of long terms leaves out of some expressions. It is small and smooth."""
        true = np.array([[point.largest(expression) for expression in thinned] for point in sites.points])
        composed = np.column_stack([self.at_sites[:, pieces].max(axis=1) for pieces in self._thinned_pieces])
        rest = true - composed
        self._remainder = fitter(Outputs(rest, rest[0], poles=np.full(len(thinned), np.nan), extrapolated=True))
        self.at_sites = self.at_sites + rest @ self._thinned_pieces

    def _pieces(self, terms: Mapping[int, Array], variables: Scope) -> Array:
        found = []
        for expression, cut in self._cuts.items():
            pieces = np.atleast_2d(cut.pieces(terms, variables))
            width = self._widths[expression]
            if pieces.shape[1] != width:  # where a factor changes sign, so does what can be split
                pieces = np.tile(pieces.max(axis=1, keepdims=True), width)
            found.append(pieces)
        return np.concatenate(found, axis=1)

    def _compose(self, terms: Mapping[int, Array], variables: Scope) -> Array:
        pieces = self._pieces(terms, variables)
        return np.where(np.isfinite(pieces), pieces, self._undefined)

    def predict(self, z: Array, with_errors: bool) -> tuple[Array, Array]:
        """The pieces at some designs, and their likely errors: zeros unless they are asked for."""
        variables = _variables_at(self._box, self._scaling, z)
        model = self._terms
        if model is None:
            values = self._compose({}, variables)
            errors = np.zeros_like(values)
        else:
            scaled, term_errors = model.surrogate.predict(z, with_errors)
            values = self._compose(model.by_term(scaled), variables)
            errors = np.zeros_like(values)
            if with_errors:  # the elements of a curve err together, in the way that they do at the nearest sites
                patterns = model.surrogate.error_signs(self._pattern_count)
                erring = [self._compose(model.by_term(scaled + term_errors * signs), variables) for signs in patterns]
                errors = np.sqrt(np.mean([(pieces - values) ** 2 for pieces in erring], axis=0))
        if self._remainder:
            rest = self._remainder.scales.undo(self._remainder.predict(z)[0])
            values = values + rest @ self._thinned_pieces
        return values, errors
