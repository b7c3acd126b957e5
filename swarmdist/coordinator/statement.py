"""The statement of a problem that a journal keeps, and how two statements differ."""

from collections.abc import Iterator, Mapping
from typing import Any

from swarmdist.adapters.function import Function
from swarmdist.adapters.identity import digest, function_digests
from swarmdist.errors import InputError, shorten
from swarmdist.problem.constraints import Constraint
from swarmdist.problem.problem import Problem
from swarmdist.problem.simulator import Simulator

_FINGERPRINTED = ("simulator.templates.", "simulator.files.", "simulator.source")


def simulator_of(problem: Problem) -> Simulator:
    """The problem's simulator, ready to run."""
    if problem.simulator is None:
        raise InputError("the problem has no simulator. Give it one, or evaluate designs yourself with Optimizer.")
    return problem._bound or Function(problem.simulator).bind(problem._definitions)


def _describe_constraint(constraint: Constraint) -> str:
    rule = constraint.rule
    if callable(rule):
        name, fingerprint = getattr(rule, "__name__", "callable"), digest("".join(function_digests(rule)))
        rule = f"{name}#{fingerprint} {'==' if constraint.equality else '<='} 0"
    return str(rule) if constraint.tolerance is None else f"{rule} within {constraint.tolerance:g}"


def describe(problem: Problem, simulator: Simulator | None) -> dict[str, Any]:
    """The problem as JSON."""
    return {
        "name": problem.name,
        "variables": {name: variable.describe() for name, variable in problem.variables.items()},
        problem._sense: problem._objective.text,
        "constraints": [_describe_constraint(constraint) for constraint in problem.constraints],
        "define": problem._definitions.describe(problem.define),
        "simulator": simulator.describe() if simulator else {},
    }


def _squeezed(value: Any) -> Any:
    return "".join(value.split()) if isinstance(value, str) else value


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """What changed, in words. The name, the spacing of expressions and the order of constraints do not count."""
    for key in dict.fromkeys([*old, *new]):
        path, before, after = prefix + key, old.get(key), new.get(key)
        if path in ("name", "simulator.numbers") or before == after:
            continue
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
        elif path.startswith(_FINGERPRINTED):
            yield f"{path} was edited"
        elif path.startswith("simulator") or _squeezed(before) != _squeezed(after):
            yield f"{path} was {shorten(str(before), 50)} and is now {shorten(str(after), 50)}"
