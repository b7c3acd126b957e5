"""From a user's problem to the simulator that runs it, and to the statement that a journal keeps."""

from typing import Any

from swarmdist.adapters.files.fingerprints import digest
from swarmdist.adapters.functions.function import Function
from swarmdist.adapters.functions.source_digest import function_digests
from swarmdist.errors import InputError
from swarmdist.problem.constraints import Comparison, Constraint
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Simulator
from swarmdist.problem.study_doubts import require_no_doubt
from swarmdist.record.statement import OF_TERMS, Statement


def sound_simulator_of(problem: Problem) -> Simulator:
    """The problem's simulator, unless the study could mean something else."""
    simulator = simulator_of(problem)
    require_no_doubt(compiled(problem), simulator)
    return simulator


def simulator_of(problem: Problem) -> Simulator:
    """The problem's simulator, ready to run. A study that can be read in two ways is refused."""
    if problem.simulator is None:
        raise InputError("the problem has no simulator. Give it one, or evaluate designs yourself with Optimizer.")
    parts = compiled(problem)
    simulator = parts.simulator
    if simulator is None:  # it is a bare callable
        simulator = Function(problem.simulator).bind(parts.definitions)
        parts.check_cases(simulator)
    return simulator


def statement_of(problem: Problem, simulator: Simulator | None, noisy: bool = False) -> Statement:
    """The statement of a problem, still with its secrets. Its units are recorded apart, by each start."""
    parts = compiled(problem)
    definitions = parts.definitions
    defined = definitions.describe(problem.define)
    comparisons = [link for links in parts.links for link in links if isinstance(link, Comparison)]
    return Statement(
        name=problem.name,
        variables={name: variable.describe() for name, variable in problem.variables.items()},
        signs={objective.expression.text: objective.sign for objective in parts.objectives},
        constraints=[_text_of(constraint) for constraint in problem.constraints],
        define={name: value for name, value in defined.items() if name not in {*parts.data, *definitions.varying}},
        data=definitions.describe(parts.data, spare=True),
        cases={case: definitions.describe_case(case) for case in definitions.cases},
        case_data=parts.case_data,
        simulator=simulator.describe() if simulator else {},
        noisy=parts.noisy or noisy,
        tolerances=_default_tolerances(comparisons),
    )


def _default_tolerances(comparisons: list[Comparison]) -> dict[str, Any]:
    """By constraint: what its default tolerance follows, unless that is absolute."""
    tolerances = {each.excess.text: each.tolerance for each in comparisons if each.scaling == "small constants"}
    return tolerances | {each.excess.text: OF_TERMS for each in comparisons if each.scaling == "terms"}


def _text_of(constraint: Constraint) -> str:
    """A callable is written as its name and the digest of its code."""
    rule = constraint.rule
    if callable(rule):
        name = getattr(rule, "__name__", "callable")
        symbol = "==" if constraint.equality else "<="
        rule = f"{name}#{digest(''.join(function_digests(rule)))} {symbol} 0"
    if constraint.tolerance is None:
        return str(rule)
    return f"{rule} within {constraint.tolerance:g}"
