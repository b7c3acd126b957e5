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
    from swarmdist.problem.variables import Binary, Categorical, Integer, Ordinal, Real, Stepped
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

# Imported on first use, so that `swarmdist --help` and each worker load only what they need.
_HOMES = {
    "adapters.functions.attempt": "current",
    "adapters.commands.command": "Command",
    "adapters.functions.function": "Function",
    "backends.pools": "Pool",
    "coordinator.optimize": "Interrupted optimize",
    "coordinator.ask_tell": "Optimizer",
    "errors": "InputError",
    "experiments.bench": "bench",
    "problem.constraints": "Constraint",
    "problem.problem": "Problem",
    "problem.variables": "Binary Categorical Integer Ordinal Real Stepped",
    "result": "Result load",
    "study.load": "load_study",
    "swarm.interface": "Algorithm Context Evaluation Proposal Settings",
    "coordinator.algorithms": "configure",
    "scipy_style": "minimize",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "benchmarks":
            return importlib.import_module("swarmdist.benchmarks")
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"swarmdist.{home}"), name)
        raise AttributeError(f"module 'swarmdist' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
