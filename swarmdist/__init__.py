"""Optimise expensive simulations with an asynchronous particle swarm on Ray.

The names in `__all__` are the public interface. Every module below this one is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from swarmdist import benchmarks
    from swarmdist.adapters.commands.command import Command
    from swarmdist.adapters.functions.attempt import current
    from swarmdist.adapters.functions.function import Function
    from swarmdist.backends.pools import Pool
    from swarmdist.coordinator.algorithms import configure
    from swarmdist.coordinator.ask_tell import Optimizer
    from swarmdist.coordinator.optimize import Interrupted, optimize
    from swarmdist.errors import InputError
    from swarmdist.experiments.bench import bench
    from swarmdist.problem.constraints import Constraint
    from swarmdist.problem.problem import Problem
    from swarmdist.problem.variables import Binary, Categorical, Integer, Ordinal, Permutation, Real, Stepped
    from swarmdist.result import Result, load
    from swarmdist.scipy_style import minimize
    from swarmdist.study.load import load_study
    from swarmdist.swarm.interface import Algorithm, Context, Evaluation, Proposal, Settings

__version__ = "0.2.0"

__all__ = [
    "Algorithm",
    "Binary",
    "Categorical",
    "Command",
    "Constraint",
    "Context",
    "Evaluation",
    "Function",
    "InputError",
    "Integer",
    "Interrupted",
    "Optimizer",
    "Ordinal",
    "Permutation",
    "Pool",
    "Problem",
    "Proposal",
    "Real",
    "Result",
    "Settings",
    "Stepped",
    "bench",
    "benchmarks",
    "configure",
    "current",
    "load",
    "load_study",
    "minimize",
    "optimize",
]

# The module of each name. It is imported on first use, so that `swarmdist --help` and each worker load only what they
# need.
_HOMES = {
    "Algorithm": "swarm.interface",
    "Binary": "problem.variables",
    "Categorical": "problem.variables",
    "Command": "adapters.commands.command",
    "Constraint": "problem.constraints",
    "Context": "swarm.interface",
    "Evaluation": "swarm.interface",
    "Function": "adapters.functions.function",
    "InputError": "errors",
    "Integer": "problem.variables",
    "Interrupted": "coordinator.optimize",
    "Optimizer": "coordinator.ask_tell",
    "Ordinal": "problem.variables",
    "Permutation": "problem.variables",
    "Pool": "backends.pools",
    "Problem": "problem.problem",
    "Proposal": "swarm.interface",
    "Real": "problem.variables",
    "Result": "result",
    "Settings": "swarm.interface",
    "Stepped": "problem.variables",
    "bench": "experiments.bench",
    "configure": "coordinator.algorithms",
    "current": "adapters.functions.attempt",
    "load": "result",
    "load_study": "study.load",
    "minimize": "scipy_style",
    "optimize": "coordinator.optimize",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "benchmarks":
            return importlib.import_module("swarmdist.benchmarks")
        if name not in _HOMES:
            raise AttributeError(f"module 'swarmdist' has no attribute '{name}'")
        return getattr(importlib.import_module(f"swarmdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
