"""The statement of a problem that a journal keeps, and how two statements differ."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.function import Function
from swarmdist.adapters.functions.source_digest import function_digests
from swarmdist.errors import InputError, shorten
from swarmdist.problem.constraints import Comparison, Constraint
from swarmdist.problem.objectives import describe_objectives
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Simulator
from swarmdist.problem.syntax import squeezed
from swarmdist.record.sealing import SEAL, SEALED

_FINGERPRINTED = ("simulator.templates.", "simulator.files.", "simulator.source")
_UNCERTAIN = ("simulator.numbers", "simulator.globals", "simulator.opaque")  # a change there only draws a warning


class Statement(TypedDict):
    """A problem as the journal holds it."""

    name: str | None
    variables: dict[str, dict[str, Any]]
    minimize: NotRequired[str | list[str]]
    maximize: NotRequired[str | list[str]]
    constraints: list[str]
    define: dict[str, Any]
    data: NotRequired[dict[str, Any]]
    cases: NotRequired[dict[str, dict[str, Any]]]  # the constants of each, and its own data
    case_data: NotRequired[list[str]]  # the names of those
    simulator: dict[str, Any]  # what tells it from another
    noisy: NotRequired[bool]
    tolerances: NotRequired[dict[str, Any]]  # the default ones that are scaled to their limits, by rule


def simulator_of(problem: Problem) -> Simulator:
    """The problem's simulator, ready to run."""
    if problem.simulator is None:
        raise InputError("the problem has no simulator. Give it one, or evaluate designs yourself with Optimizer.")
    if simulator := compiled(problem).simulator:
        return simulator
    compiled(problem).doubt_cases(simulator := Function(problem.simulator).bind(compiled(problem).definitions))
    return simulator


def _describe_constraint(constraint: Constraint) -> str:
    rule = constraint.rule
    if callable(rule):
        name, fingerprint = getattr(rule, "__name__", "callable"), digest("".join(function_digests(rule)))
        rule = f"{name}#{fingerprint} {'==' if constraint.equality else '<='} 0"
    return str(rule) if constraint.tolerance is None else f"{rule} within {constraint.tolerance:g}"


def _scaled_tolerances(problem: Problem) -> dict[str, Any]:
    links = (link for own in compiled(problem).links for link in own if isinstance(link, Comparison))
    return {link.excess.text: link.tolerance for link in links if link.scaled}


def describe(problem: Problem, simulator: Simulator | None, noisy: bool = False) -> Statement:
    """The problem as JSON."""
    parts, scaled = compiled(problem), _scaled_tolerances(problem)
    defined, cases = parts.definitions.describe(problem.define), parts.definitions.cases
    statement = {
        "name": problem.name,
        "variables": {name: variable.describe() for name, variable in problem.variables.items()},
        **describe_objectives(parts.objectives),
        "constraints": [_describe_constraint(constraint) for constraint in problem.constraints],
        "define": {
            name: value
            for name, value in defined.items()
            if name not in parts.data and name not in parts.definitions.varying
        },
        **({"data": parts.definitions.describe(parts.data, spare=True)} if parts.data else {}),
        **({"cases": {case: parts.definitions.describe_case(case) for case in cases}} if cases else {}),
        **({"case_data": parts.case_data} if parts.case_data else {}),
        "simulator": simulator.describe() if simulator else {},
        **({"noisy": True} if parts.noisy or noisy else {}),
        **({"tolerances": scaled} if scaled else {}),
    }
    return cast(Statement, statement)


def has_state(statement: Mapping[str, Any]) -> bool:
    return bool(statement["simulator"].get("state") or statement["simulator"].get("opaque"))


def _filled(data: Any) -> list[Any]:
    """The values of some data, the last first, without their shape or the empty cells below them."""
    return list(itertools.dropwhile(lambda cell: cell is None, np.array(data, dtype=object).ravel()[::-1]))


def _squeezed(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_squeezed, value))
    return squeezed(value) if isinstance(value, str) else value


def _changed_secrets(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """The parts of two sealed simulators that differ only where they are masked."""
    for key, digest_now in new.get(SEAL, {}).items():
        if key in old and old[key] == new[key] and old.get(SEAL, {}).get(key) != digest_now:
            yield f"a masked word of simulator.{key} has another value"


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """What changed, in words. The name, the spacing of expressions and the order of constraints do not count."""
    for key in dict.fromkeys([*old, *new]):
        path, before, after = prefix + key, old.get(key), new.get(key)
        if (
            path in ("name", "tolerances", "units", *_UNCERTAIN)
            or before == after
            or (path.startswith("data.") and _filled(before) == _filled(after))
            or (key == "start" and prefix.count(".") == 2 and prefix.startswith("variables."))
            or (path in ("simulator.state", "simulator.given") and key not in old)
        ):
            continue
        if path == f"simulator.{SEAL}":
            yield from _changed_secrets(old, new)
            continue
        if prefix == "cases." and (key not in old or key not in new):
            continue  # each case's results stand by themselves
        if path == "constraints":
            for verb, these, those in (("removed", old[key], new[key]), ("added", new[key], old[key])):
                others = set(map(_squeezed, those))
                yield from (
                    f'constraint "{shorten(rule)}" was {verb}' for rule in these if _squeezed(rule) not in others
                )
        elif key not in old or key not in new:
            yield f"{path} was {'added' if key in new else 'removed'}"
        elif isinstance(before, dict) and isinstance(after, dict):
            yield from differences(before, after, f"{path}.")
        elif path.startswith("simulator.state."):
            yield f"the simulator's '{key}' is different"
        elif path.startswith("data.") or (path.startswith("cases.") and isinstance(after, list)):
            yield f"{path} has other values"
        elif str(before).startswith(SEALED) or str(after).startswith(SEALED):
            yield f"{path} has another value"
        elif path.startswith(_FINGERPRINTED):
            yield f"{path} was edited"
        elif path.startswith("simulator") or _squeezed(before) != _squeezed(after):
            yield f"{path} was {shorten(str(before), 50)} and is now {shorten(str(after), 50)}"
