"""Grey-box models: the terms of an expression are modelled, and the expression is computed exactly from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from swarmdist.errors import EvaluationError
from swarmdist.problem.expression import Array, Scope
from swarmdist.problem.grey_box import Cut, Depth, GreyBox, Terms
from swarmdist.swarm.models.scaling import Scaling
from swarmdist.swarm.models.surrogate import Evidence, Kernel, Scales, Surrogate, site_weights

_OWN_CHOICE = 8  # elements of a term, beyond which they share one kernel and scale: evidence against fit
_SHALLOWER = 3.0  # by which a shallower cut must err less: a deep one also extrapolates better
_ERROR_PATTERNS = 2  # nearest sites whose errors are carried through an expression: steadiness against time
_NOISY_PATTERNS = 12  # the same where they are reported as standard errors
_UNDEFINED = 10  # spreads above the worst site, for a piece that the modelled terms leave undefined


@dataclass(frozen=True, slots=True)
class Sites:
    """Results to model, the centre first."""

    z: Array
    terms: Sequence[Terms]
    evidence: Evidence | None = None

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of each term, or 0 where the sites disagree."""
        lengths = np.array([terms.lengths for terms in self.terms])
        return tuple(np.where(np.ptp(lengths, axis=0), 0, lengths[0]).tolist())


class TermModel:
    """A surrogate of some terms, element by element."""

    def __init__(
        self,
        scaling: Scaling,
        sites: Sites,
        terms: Collection[int],
        options: Sequence[Kernel],
        vary_scales: bool,
        metric: Array | None = None,
    ) -> None:
        self.known = {term: np.array([each.values[term] for each in sites.terms]) for term in terms}
        widths = [known.shape[1] for known in self.known.values()]
        ends = np.cumsum([0, *widths]).tolist()
        self._spans = dict(zip(terms, map(slice, ends, ends[1:]), strict=True))
        values = np.hstack(list(self.known.values()))
        shared = np.repeat(np.array(widths) > _OWN_CHOICE, widths)
        groups = np.where(shared, np.repeat(ends[:-1], widths), np.arange(ends[-1]))
        self.surrogate = Surrogate(
            scaling, sites.z, values, *Scales.of_terms(values, vary_scales), options, metric, groups, sites.evidence
        )

    def by_term(self, scaled: Array) -> dict[int, Array]:
        """From the surrogate's own scales and columns."""
        values = self.surrogate.expected(scaled)
        return {term: values[:, span] for term, span in self._spans.items()}


def variables_at(box: GreyBox, scaling: Scaling, z: Array) -> Scope:
    return {name: scaling.values(z, name, relaxed=name not in box.keys) for name in box.variables}


def choose_depths(
    box: GreyBox, scaling: Scaling, sites: Sites, options: Sequence[Kernel], vary_scales: bool
) -> dict[int, Depth]:
    """For each expression, the cut that predicts it best at sites that are left out."""
    every = {expression: box.cuts(expression, sites.lengths) for expression in box.trees}
    terms = {term for cuts in every.values() for cut in cuts.values() for term in cut.terms}
    if not terms:
        return {}
    model = TermModel(scaling, sites, sorted(terms), options, vary_scales)
    guessed, variables = model.by_term(model.surrogate.left_out()), variables_at(box, scaling, sites.z)
    weights = sites.evidence.weights if sites.evidence else site_weights(len(sites.z), scaling.size)

    def loss(cut: Cut) -> float:
        try:
            true, guess = (cut.pieces(terms, variables).max(axis=1) for terms in (model.known, guessed))
        except EvaluationError:
            return np.inf
        errors = np.nan_to_num(np.abs(guess - true), nan=np.ptp(true)) + 1e-9 * np.ptp(true) + 1e-300
        return float(np.average(np.log(errors), weights=weights))

    depths = {}
    for expression, cuts in every.items():
        losses = {depth: loss(cut) + np.log(_SHALLOWER) * (depth > min(cuts)) for depth, cut in cuts.items()}
        depths[expression] = min(losses, key=losses.__getitem__, default=Depth.WHOLE)
    return depths


class CompositeModel:
    """The pieces of some expressions, each through its cut. `true` holds each one's largest piece at the sites."""

    def __init__(
        self,
        box: GreyBox,
        scaling: Scaling,
        sites: Sites,
        cuts: Mapping[int, Cut],
        true: Mapping[int, Array],
        options: Sequence[Kernel],
        vary_scales: bool,
        metric: Array | None,
    ) -> None:
        self._box, self._scaling, self._cuts = box, scaling, cuts
        terms = sorted({term for cut in cuts.values() for term in cut.terms})
        self._terms = TermModel(scaling, sites, terms, options, vary_scales, metric)
        self.winners = self._terms.surrogate.winners
        variables = variables_at(box, scaling, sites.z)
        self.at_sites = {index: cut.pieces(self._terms.known, variables) for index, cut in cuts.items()}
        self._undefined = {
            index: pieces.max(axis=0) + _UNDEFINED * np.ptp(pieces, axis=0) for index, pieces in self.at_sites.items()
        }
        # What thinning leaves out is small and smooth, and gets a model of its own.
        self._thinned = [index for index, cut in cuts.items() if cut.thinned]
        self._remainder: Surrogate | None = None
        if self._thinned:
            rest = np.column_stack([true[index] - self.at_sites[index].max(axis=1) for index in self._thinned])
            scales = Scales.of_terms(rest, False)
            self._remainder = Surrogate(scaling, sites.z, rest, *scales, options, metric, evidence=sites.evidence)
            for index, column in zip(self._thinned, rest.T, strict=True):
                self.at_sites[index] = self.at_sites[index] + column[:, None]

    def _compose(self, scaled: Array, variables: Scope) -> dict[int, Array]:
        terms, composed = self._terms.by_term(scaled), {}
        for index, cut in self._cuts.items():
            pieces, undefined = cut.pieces(terms, variables), self._undefined[index]
            if pieces.shape[1] != len(undefined):  # a factor has changed sign, and with it what can be split
                pieces = pieces.max(axis=1, keepdims=True)
            composed[index] = np.where(np.isfinite(pieces), pieces, undefined)
        return composed

    def predict(self, z: Array, with_errors: bool) -> tuple[dict[int, Array], dict[int, Array]]:
        """The pieces of each expression at some designs, and their likely errors if asked for."""
        surrogate, variables = self._terms.surrogate, variables_at(self._box, self._scaling, z)
        scaled, spread = surrogate.predict(z, with_errors)
        values = errors = self._compose(scaled, variables)
        if with_errors:
            # The elements of a curve err together, in the way that they do at the nearest sites.
            count, order = (_NOISY_PATTERNS, 2) if surrogate.noisy else (_ERROR_PATTERNS, 1)
            moved = [self._compose(scaled + spread * signs, variables) for signs in surrogate.patterns(count)]
            errors = {
                index: np.mean([np.abs(each[index] - own) ** order for each in moved], axis=0) ** (1 / order)
                for index, own in values.items()
            }
        if self._remainder:
            for index, column in zip(self._thinned, self._remainder.predict(z)[0].T, strict=True):
                values[index] = values[index] + column[:, None]
        return values, errors
