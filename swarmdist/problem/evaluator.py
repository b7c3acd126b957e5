"""Applies a problem's objective and constraints to designs."""

import math
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import EvaluationError, InputError, nearest, shorten, suggest
from swarmdist.problem.axes import Array, bare, rank_of, shape
from swarmdist.problem.cases.everywhere import Everywhere, Judging
from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.constraints import CallableConstraint, Comparison
from swarmdist.problem.corners import CheapCorners
from swarmdist.problem.expression import Expression, Scope
from swarmdist.problem.governing import Governing
from swarmdist.problem.grey_box import GreyBox, Terms
from swarmdist.problem.objectives import Objective
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.requirements import coded_failure
from swarmdist.problem.residuals import Residuals
from swarmdist.problem.rows import Rows, are_finite, as_rows, joined, largest, violation_of
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.syntax import Node
from swarmdist.problem.tolerances import ToleranceWatch, passes_everything
from swarmdist.problem.variables import Design

ACTIVE_SHARE = 2e-3  # of a constraint's scale: any smaller margin makes it active
SCALE_SAMPLES = 5
T = TypeVar("T")


class Assessment(NamedTuple):
    """The cheap or the simulated side of a design. The objective is negated when maximising, so less is better."""

    objective: float | None
    rows: Any  # a list, or an array if there is a field; at most 0 where met; infinite where undefined
    violation: float
    pieces: Any = ()  # of an objective that is a maximum
    objectives: Sequence[float] = ()  # where there are several; `objective` is the first
    spans: Sequence[int] = ()  # how many rows each simulated link gave


Shares = dict[int, Array]  # by expression, numbered as in the grey box: the pieces of an objective, or a link's rows
ByCase = Mapping[str, Outputs]


class Partial(NamedTuple):
    """What one more case has shown of a design."""

    own: dict[str, Shares]  # by case, of the expressions that are the worst of their cases
    common: Shares | None = None  # of the others, once the cases that they need are there
    terms: Terms | None = None
    whole: Assessment | None = None  # once every case is

    @property
    def violation(self) -> float:
        every = (*self.own.values(), self.common or {})
        return sum(float(rows[rows > 0].sum()) for shares in every for index, rows in shares.items() if index > 0)


@dataclass(frozen=True, slots=True)
class Margin:
    """The room that a design leaves in one constraint: negative if broken, None if undefined."""

    constraint: str
    margin: float | None
    active: bool
    simulated: bool
    element: str | None = None  # that governs, if the constraint is on an array: "stress[1207]"
    case: str | None = None  # that governs

    @property
    def met(self) -> bool:
        return self.margin is not None and self.margin >= 0


def describe_place(margin: Margin) -> str:
    """The element and the case that govern, to follow other words."""
    places = (("at", margin.element), ("in", margin.case))
    return "".join(f" {word} {shorten(place, 60)}" for word, place in places if place)


def describe_margin(margin: Margin) -> str:
    if margin.margin is None:
        return "undefined"
    return (f"margin {margin.margin:.3g}" if margin.met else f"broken by {-margin.margin:.4g}") + describe_place(margin)


class Evaluator:
    """Computes assessments and margins for one problem."""

    def __init__(self, problem: Problem, sampling: bool = False) -> None:
        """For `sampling`, a result needs an objective only if the problem states one."""
        parts = compiled(problem)
        self._optional = (
            set()
            if parts.states_objective or not sampling
            else parts.definitions.outputs(parts.objectives[0].expression.names)
        )
        self._has_objective = parts.states_objective or not parts.definitions.cases
        self.codec, self.sampling, self.units = parts.codec, sampling, parts.units
        self.corners = parts.corners
        self._requirements = parts.requirements
        self._customary = parts.simulator.protocol_codes if parts.simulator else ()
        self._judge_by(parts.over_cases({}))
        self._parts, self._ranks = parts, dict[str, int]()
        self.cases = list(parts.definitions.cases)  # empty for a plain problem
        self.required: list[str] = []  # the cases without which nothing can be said of a design
        if self.cases:
            self._sort()

    def _judge_by(self, judging: Judging) -> None:
        self.judging, self.objectives = judging, judging.objectives
        self.sign, self.several = self.objectives[0].sign, len(self.objectives) > 1
        self._definitions = definitions = judging.definitions
        self._objective = self.objectives[0].expression
        self._constraints = judging.links
        links = [link for links in self._constraints for link in links]
        self._callbacks = [link for link in links if isinstance(link, CallableConstraint)]
        self._cheap = [link for link in links if isinstance(link, Comparison) and not link.simulated]
        self._simulated = [link for link in links if isinstance(link, Comparison) and link.simulated]
        self.cheap_objectives = [
            own for own in self.objectives if not definitions.outputs(own.expression.names) and self._has_objective
        ]
        self.cheap_objective = bool(self.cheap_objectives) and not self.several  # so it can rule designs out
        self.has_cheap_constraints = bool(self._cheap or self._callbacks)
        self.has_callables = bool(self._callbacks)
        cheap_names = {name for link in self._cheap for name in link.names}
        cheap_names.update(*(own.expression.names for own in self.cheap_objectives))
        names = cheap_names.union(*(own.expression.names for own in self.objectives))
        names.update(*(link.names for link in self._simulated))
        self._cheap_plan = definitions.plan(cheap_names)
        self._plan = definitions.plan(names)
        self.outputs = sorted(definitions.outputs(names))
        is_bare = self.outputs == [self._objective.text] and not self.several
        self._bare_output = self._objective.tree.value if is_bare else None
        self._optional -= {name for link in self._simulated for name in definitions.outputs(link.names)}
        self.needed = [name for name in self.outputs if name not in self._optional]
        self._seen: dict[str, list[float]] = {}
        self._own_names = definitions.reach(names) - set(self.outputs)
        self.tolerances = ToleranceWatch((link, link.label, width) for link in links if (width := _width(link)))
        self._residuals = Residuals(
            definitions,
            [*(own.expression for own in self.objectives), *(own.excess for own in (*self._cheap, *self._simulated))],
        )
        self._has_equalities = any(link.equality for link in links)
        self.needs_corners = bool(self.corners and self._simulated)  # before a design is feasible
        named = (
            definitions.variables if self._callbacks else definitions.reach(n for own in self._cheap for n in own.names)
        )
        self._cheap_corners = CheapCorners(self.corners, named, self._cheap_rows)

    def warnings(self) -> Iterator[Diagnostic]:
        """Of tolerances that are as large as their limits."""
        for link in (*self._cheap, *self._simulated):
            if np.any((link.limit > 0) & (link.limit <= np.asarray(link.tolerance))):
                yield passes_everything(link.label, _width(link), "is no smaller than its limit")

    def watch_tolerances(self, x: Design, cheap: Assessment, outputs: Outputs | None = None) -> None:
        """Show `tolerances` the cheap side of a design or, given its outputs, the simulated side."""
        watch = self.tolerances
        if links := [link for link in (self._cheap if outputs is None else self._simulated) if link in watch.open]:
            scope = self._definitions.scope(x, self._cheap_plan) if outputs is None else self.scope(x, outputs)
            for link in links:
                excess = link.overstep(scope)
                watch.note(link, [float(np.abs(excess).max())] if link.equality else [largest(excess)])
        for callback, rows in self._callback_rows(cheap) if outputs is None else ():
            if callback in watch.open and rows:
                watch.note(callback, [max(rows) + callback.tolerance])

    def _callback_rows(self, cheap: Assessment) -> Iterator[tuple[CallableConstraint, list[float]]]:
        """The callables' rows end a cheap assessment. Taken from there, each call stays a counted check."""
        start = len(cheap.rows) - sum(callback.row_count for callback in self._callbacks)
        for callback in self._callbacks:
            yield callback, cheap.rows[max(start, 0) : start + callback.row_count]
            start += callback.row_count

    def labelled_callback_rows(self, cheap: Assessment) -> Iterator[tuple[str, float, float]]:
        """Each row of the callables: the label of its margin, its side of an equality, and its value."""
        for callback, rows in self._callback_rows(cheap):
            each = 1 + callback.equality
            for index, row in enumerate(rows):
                label = f"{callback.label} #{index // each + 1}" if len(rows) > each else callback.label
                yield label, -1.0 if index % each else 1.0, row

    def equality_rows(self, x: Design, cheap: Assessment) -> list[int]:
        """Where each cheap equality begins among the rows. Its other side is the next row."""
        if not self._has_equalities:
            return []
        scope = self._definitions.scope(x, self._cheap_plan)
        counts = [(link.equality, len(link.rows(scope))) for link in self._cheap]
        counts += [(callback.equality, len(rows)) for callback, rows in self._callback_rows(cheap)]
        firsts: list[int] = []
        start = 0
        for equality, count in counts:
            firsts += range(start, start + count, 2) if equality else ()
            start += count
        return firsts

    def admit(
        self, x: Design, outcome: Outcome, case: str | None = None, others: Mapping[str, Outputs] | None = None
    ) -> Partial | None:
        """What an outcome shows of a design. One whose outputs do not serve this problem is turned into a failure.

        With cases, `others` gives the outputs of the design's other cases, as far as they are asked for.
        """
        if case is not None:
            if outcome.outputs is not None:
                self.learn_shapes(outcome.outputs)
            return self._admit(x, outcome, self._wanted[case], partial(self._assess_case, x, case, others or {}), case)
        assessment = self._admit(x, outcome, self.outputs, partial(self.assess, x))
        if outcome.outputs is not None and not self._own_names.isdisjoint(outcome.outputs):
            outcome.warnings += self._shadowed(x, outcome.outputs)
        return assessment and Partial({}, whole=assessment)

    def _admit(
        self,
        x: Design,
        outcome: Outcome,
        wanted: Collection[str],
        assess: Callable[[Outputs], T],
        case: str | None = None,
    ) -> T | None:
        if outcome.outputs is None:
            return None
        if outcome.unnamed is not None and "value" in wanted and "value" not in outcome.outputs:
            outcome.outputs = outcome.outputs | {"value": outcome.unnamed}
        if cause := self.failure(x, outcome.outputs, case):
            outcome.fail(cause)
            outcome.declined = True
            return None
        try:
            for name, cause in (outcome.faults or {}).items():
                if name in wanted and name not in self._optional:
                    raise EvaluationError(cause)
            return assess(outcome.outputs)
        except EvaluationError as error:
            outcome.misused = self._misnamed(outcome.outputs, outcome.faults or {}, wanted)
            outcome.fail(str(error))
            return None

    @staticmethod
    def _misnamed(outputs: Outputs, faults: Collection[str], wanted: Collection[str]) -> bool:
        """Whether an output is missing because it came under another name, or among several without names."""
        spare = [name for name in outputs if name not in wanted]
        unnamed = spare == ["value"] and isinstance(outputs["value"], np.ndarray)
        missing = (name for name in wanted if name not in outputs and name not in faults)
        return any(
            unnamed or nearest(name, spare, 0.8) or any(other.endswith(f".{name}") for other in spare)
            for name in missing
        )

    def failure(self, x: Design, outputs: Mapping[str, Any], case: str | None = None) -> str | None:
        """The cause, if the user or a protocol has declared such outputs to be no result."""
        if not (self._requirements or self._customary):
            return None
        return self._requirements.failure(x, outputs, case) or coded_failure(outputs, self.needed, self._customary)

    def failure_code(self, outputs: Mapping[str, Any]) -> str | None:
        """The cause, if an output holds a value that has been declared to stand for failure."""
        return self._requirements.failure_code(outputs) or coded_failure(outputs, self.needed, self._customary)

    def _shadowed(self, x: Design, outputs: Outputs) -> list[Diagnostic]:
        """Of outputs that have the name of a variable or a definition, but not its value."""
        scope, warnings = self.scope(x, outputs), []
        for name in sorted(self._own_names.intersection(outputs)):
            own, given = bare(scope[name]), outputs[name]
            if np.asarray(own).dtype.kind in "OU" or isinstance(given, str) or np.size(own) != np.size(given):
                continue
            if not np.allclose(np.ravel(own), np.ravel(given), rtol=1e-2, atol=1e-6):
                text = (
                    f"output '{name}' is ignored in expressions, where that name means the "
                    f"{'variable' if name in x else 'definition'}, whose value differs. Rename one of them."
                )
                warnings.append(Diagnostic(Topic.SHADOWED_OUTPUT, text, name))
        return warnings

    def check(self, x: Design) -> Assessment:
        """The cheap constraints, at their worst corners, and the objective if it is cheap too."""
        own = self._check(x)
        if not self._cheap_corners.columns:
            return own
        every = [own.rows, *map(self._cheap_rows, self._cheap_corners.parts(x))]
        rows = list(map(max, own.rows, *(each for each in every if len(each) == len(own.rows))))
        return own._replace(rows=rows, violation=max(own.violation, sum(row for row in rows if row > 0)))

    def _cheap_rows(self, x: Design) -> list[float]:
        return list(self._check(x).rows)

    def _check(self, x: Design) -> Assessment:
        rows: list[float] = []
        values: list[float] = []
        if self._cheap or self.cheap_objectives:
            try:
                scope = self._definitions.scope(x, self._cheap_plan)
                for link in self._cheap:
                    rows.extend(link.rows(scope))
                values = [_signed(own, scope) for own in self.cheap_objectives]
            except EvaluationError as error:
                raise InputError(f"{error} The design was {shorten(str(x), 200)}.") from None
        for callback in self._callbacks:
            rows += callback.rows(x)
        violation = sum([row for row in rows if not row <= 0], 0.0)
        if math.isnan(violation):
            rows, violation = [math.inf if math.isnan(row) else row for row in rows], math.inf
        if not all(map(math.isfinite, values)):
            return Assessment(None, rows, math.inf)
        return Assessment(values[0] if self.cheap_objective else None, rows, violation)

    def assess(self, x: Design, outputs: Mapping[str, Any]) -> Assessment:
        """The objective and the simulated constraints. Raises `EvaluationError` if the outputs do not serve."""
        if not self._simulated and type(value := outputs.get(self._bare_output or "")) is float:
            return Assessment(self.sign * value, [], 0.0)
        scope = self.scope(x, outputs)
        if any(shape(scope.get(name)) for name in self.outputs):
            self._residuals.refuse_stretching(scope)
        aimless = not self._has_objective or (bool(self._optional) and type(outputs.get("value")) is not float)
        values = [] if aimless else [_signed(own, scope) for own in self.objectives]
        for value, (expression, *_) in zip(values, self.objectives, strict=False):
            if not math.isfinite(value):
                raise self._undefined(f'the objective "{shorten(expression.text)}"', expression, scope)
        parts = [link.rows(scope) for link in self._simulated]
        for link, own in zip(self._simulated, parts, strict=True):
            if not are_finite(own):
                raise self._undefined(f'the constraint "{shorten(link.label)}"', link.excess, scope)
        rows, spans = joined(parts), list(map(len, parts))
        violation = violation_of(rows)
        if aimless:
            return Assessment(None, rows, violation)
        if self.several:
            return Assessment(values[0], rows, violation, (), values, spans)
        pieces = self.sign * self._objective.pieces(scope, self._definitions.expressions, upper=self.sign > 0)
        return Assessment(values[0], rows, violation, as_rows(pieces) if len(pieces) > 1 else (), (), spans)

    @cached_property
    def grey_box(self) -> GreyBox:
        return GreyBox(self._definitions, self.objectives, self._simulated)

    def terms(self, x: Design, outputs: Outputs, assessment: Assessment) -> Terms | None:
        """What a grey-box model needs of outputs that have been assessed, if there is any use for one."""
        if not self.grey_box.trees:
            return None
        scope = self.scope(x, outputs)
        with np.errstate(all="ignore"):
            return self.grey_box.terms(scope, [len(assessment.pieces), *assessment.spans])

    def _undefined(self, what: str, expression: Expression, scope: Scope) -> EvaluationError:
        behind = [*(defined for _, defined in self._definitions.plan(expression.names)), expression]
        cause = next(filter(None, (each.misfit(scope) for each in behind)), None)
        return EvaluationError(f"{what} is undefined: {cause}" if cause else f"{what} is not finite")

    def scope(self, x: Design, outputs: Mapping[str, Any]) -> Scope:
        """The value of every name that the objective and the constraints use."""
        values = dict(x)
        for name in self.outputs:
            if name in self._optional and type(outputs.get(name)) is not float:
                continue
            self._require_output(name, outputs, x)
            values[name] = outputs[name]
        return self._definitions.scope(values, self._plan)

    @staticmethod
    def _require_output(name: str, outputs: Mapping[str, Any], x: Design) -> None:
        if name not in outputs:
            raise EvaluationError(f"the simulator gave no output '{name}'. {suggest(name, [*outputs, *x])}")
        if isinstance(value := outputs[name], str):
            raise EvaluationError(f"output '{name}' is not a number or numbers: {shorten(repr(value), 60)}")

    def unsigned(self, values: Sequence[float]) -> list[float]:
        """Objectives as they are stated, from those of an assessment."""
        return [own.sign * value for own, value in zip(self.objectives, values, strict=True)]

    def margins(
        self, x: Design, cheap: Assessment, outputs: Outputs | None = None, estimates: Sequence[float] = ()
    ) -> list[Margin]:
        """The margin of every constraint; without `outputs`, of the cheap ones. `estimates` stand in for the largest
        row of each simulated link."""
        margins = self.part_margins(x, cheap, outputs, estimates)
        for part in self._cheap_corners.parts(x) if self._cheap_corners.columns else ():
            worst = {own.constraint: own for own in self.part_margins(part, cheap)}
            for index, own in enumerate(margins):
                if (other := worst.get(own.constraint, own)).margin is None or other.margin < (own.margin or 0.0):
                    margins[index] = replace(other, simulated=own.simulated)
        return margins

    def part_margins(
        self, x: Design, cheap: Assessment, outputs: Outputs | None = None, estimates: Sequence[float] = ()
    ) -> list[Margin]:
        """The same at the very values of `x`, without their tolerances."""
        scope = self._definitions.scope(x, self._cheap_plan) if outputs is None else self.scope(x, outputs)
        margins, governing = [], Governing(scope, self._definitions.expressions)
        estimated = {link: [own] for link, own in zip(self._simulated, estimates, strict=False)}
        callback_rows = dict(self._callback_rows(cheap))
        for links in self._constraints:
            if isinstance(first := links[0], CallableConstraint):
                rows = callback_rows[first]
                rows = list(map(max, rows[::2], rows[1::2])) if first.equality else rows
                for number, row in enumerate(rows, 1):
                    label = f"{first.label} #{number}" if len(rows) > 1 else first.label
                    margins.append(self._margin(label, row, 0.0, first.equality, False))
                continue
            known = [link for link in links if isinstance(link, Comparison) and (outputs or not link.simulated)]
            if known:
                excess, link = max(
                    ((_worst(estimated.get(link) or link.rows(scope)), link) for link in known),
                    key=lambda pair: pair[0],
                )
                margins.append(self._governed(link, excess, scope, governing))
        return margins

    def _governed(self, link: Comparison, excess: float, scope: Scope, governing: Governing) -> Margin:
        """With the case and the element that govern."""
        cases = {
            self.judging.origins[name][1] for name in self._definitions.outputs(link.names) if self.judging.origins
        }
        case = cases.pop() if len(cases) == 1 else None
        if isinstance(link, Everywhere):
            case, link = max(link.parts.items(), key=lambda pair: _worst(pair[1].rows(scope)))
        margin = self._margin(link.label, excess, link.magnitude(scope), link.equality, link.simulated)
        tree = Node("call", "abs", (link.excess.tree,)) if link.equality else link.excess.tree
        element = None if margin.margin is None else governing.element(tree)
        return replace(margin, element=element and element.replace(in_case("", case or ""), ""), case=case)

    def _margin(self, label: str, excess: float, scale: float, equality: bool, simulated: bool) -> Margin:
        if not math.isfinite(excess):
            return Margin(label, None, False, simulated)
        # A limit of 0 gives no scale, so the margins of the first designs seen stand in for one.
        seen = self._seen.setdefault(label, [])
        if len(seen) < SCALE_SAMPLES:
            seen.append(abs(excess))
        active = excess <= 0 and (equality or -excess <= ACTIVE_SHARE * (scale or statistics.median(seen)))
        return Margin(label, 0.0 - excess, active, simulated)

    def _sort(self) -> None:
        """Find what each case must give, and which cases every design needs."""
        definitions, origins = self.judging.definitions, self.judging.origins
        every: dict[int, Objective | Comparison] = {-index: own for index, own in enumerate(self.objectives)}
        every |= dict(enumerate(self._simulated, 1))
        self.split = {index: own for index, own in every.items() if getattr(own, "parts", None)}
        self._common = {index: own for index, own in every.items() if index not in self.split}
        self._wanted: dict[str, list[str]] = {case: [] for case in self.cases}
        for name in self.outputs:
            self._wanted[origins[name][1]].append(origins[name][0])
        self.needed = sorted({name for own in self._wanted.values() for name in own})
        names = {"": {name for own in self._common.values() for name in getattr(own, "expression", own).names}}  # type: ignore[union-attr]
        names |= {case: {name for own in self.split.values() for name in own.parts[case].names} for case in self.cases}  # type: ignore[union-attr]
        self._plans = {case: definitions.plan(own) for case, own in names.items()}
        needs = {
            origins[name][1]
            for case, own in names.items()
            for name in definitions.outputs(own)
            if origins[name][1] != case
        }
        self.required = [case for case in self.cases if case in needs]
        self.__dict__.pop("grey_box", None)

    def learn_shapes(self, outputs: Outputs) -> None:
        """A reduction means another thing of an array than of a number, and only a result shows which an output is."""
        if not self.cases:
            return
        ranks = {name: rank_of(np.shape(outputs[name])) for name in self.needed if name in outputs}
        new_arrays = {name: rank for name, rank in ranks.items() if rank and name not in self._ranks}
        if new_arrays:
            self._ranks |= new_arrays
            self._judge_by(self._parts.over_cases(self._ranks))
            self._sort()

    def learn_shapes_of(self, cases: Iterable[Outputs]) -> None:
        """Learn from all the cases of a design, since an array may have just one value in some of them."""
        for outputs in cases:
            self.learn_shapes(outputs)

    def flat(self, by_case: ByCase) -> Outputs:
        """A design's outputs under the names that the expressions use. Without cases there is one entry."""
        if not self.cases:
            return next(iter(by_case.values()))
        return {
            in_case(name, case): own[name]
            for case, own in by_case.items()
            for name in self._wanted[case]
            if name in own
        }

    def _assess_case(self, x: Design, case: str, others: Mapping[str, Any], outputs: Outputs) -> Partial:
        for name in self._wanted[case]:
            self._require_output(name, outputs, x)
        if any(own != case and own not in others for own in self.required):
            return Partial({})
        is_whole, is_first = len(others) + 1 == len(self.cases), not others or case in self.required
        wanted = list(others) if is_whole or is_first else self.required
        flat = self.flat({own: others[own] for own in wanted} | {case: outputs})
        values = {**x, **flat}
        own = {each: self._shares(self.split, values, each) for each in [*wanted * is_first, case]}
        found = Partial(own, whole=self.assess(x, flat) if is_whole else None)
        if not is_first:
            return found
        common, scope = self._shares(self._common, values, ""), self.judging.definitions.scope(values, self._plans[""])
        lengths = [len(common.get(index, ())) for index in range(len(self._simulated) + 1)]
        with np.errstate(all="ignore"):
            return found._replace(
                common=common, terms=self.grey_box.terms(scope, lengths) if self.grey_box.trees else None
            )

    def _shares(self, expressions: Mapping[int, Objective | Comparison], values: Scope, case: str) -> Shares:
        scope, shares = self.judging.definitions.scope(values, self._plans[case]), {}
        for index, own in expressions.items():
            if isinstance(own, Comparison):
                link = own.parts[case] if isinstance(own, Everywhere) else own
                shares[index], expression = np.asarray(link.rows(scope), dtype=float), link.excess
            elif self._is_aimless:
                continue
            else:
                expression = own.parts[case] if own.parts else own.expression
                shares[index] = self._pieces(expression, own.sign, scope)
            if not np.isfinite(shares[index]).all():
                what = "constraint" if index > 0 else "objective"
                raise self._undefined(f'the {what} "{shorten(expression.text)}"', expression, scope)
        return shares

    @property
    def _is_aimless(self) -> bool:
        return not self._parts.states_objective

    def _pieces(self, expression: Expression, sign: float, scope: Scope) -> Array:
        pieces = sign * expression.pieces(scope, self.judging.definitions.expressions, upper=sign > 0)
        if np.size(expression(scope)) != 1:
            raise EvaluationError("the objective is several numbers. Reduce them, as with max() or sum().")
        return pieces.max(keepdims=True) if self.several else pieces


def _signed(objective: Objective, scope: Scope) -> float:
    value = objective.expression(scope)
    if not isinstance(value, float | int):
        value = objective.expression.real(value)
        if value.size != 1:
            raise EvaluationError(f"the objective is {value.size} numbers. Reduce them, as with max() or sum().")
        value = value.item()
    return objective.sign * float(value)


def _width(link: Comparison | CallableConstraint) -> float:
    return float(np.max(link.tolerance))


def _worst(rows: Rows) -> float:
    return math.inf if math.isnan(worst := float(np.max(rows))) else worst
