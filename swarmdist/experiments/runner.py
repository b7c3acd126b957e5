"""A whole run as one task. To a back end it is a simulator, so it is shipped and watched like any other."""

import tempfile
import traceback
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from swarmdist.adapters.files import modules
from swarmdist.coordinator.algorithms import dependencies_of
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.setup import execute
from swarmdist.errors import InputError
from swarmdist.experiments.judge import judge
from swarmdist.experiments.trace import Trace
from swarmdist.problem.problem import Problem
from swarmdist.problem.simulator import Dependencies, Outcome, Simulator, Task, Workplace

Cells = Mapping[str, tuple[str, Options]]  # by key: the problem's name, and how to run it


class Runner(Simulator):
    """Its "design" names a cell and a seed. Every run is on the virtual clock, so no node's speed affects it."""

    def __init__(self, problems: Mapping[str, Problem], simulators: Mapping[str, Simulator], cells: Cells) -> None:
        self._problems = problems
        self._simulators = simulators
        self._cells = cells

    def describe(self) -> dict[str, Any]:
        return {"cells": list(self._cells)}

    def require_programs(self) -> None:
        for simulator in self._simulators.values():
            simulator.require_programs()

    def dependencies(self) -> Dependencies:
        dependencies = modules.needed_by(*self._problems.values())
        for _, options in self._cells.values():
            dependencies |= dependencies_of(options.algorithm)
        for simulator in self._simulators.values():
            dependencies |= simulator.dependencies()
        return dependencies

    def simulate(self, task: Task, workplace: Workplace) -> Outcome:
        """Make a run. Its outputs are its trace, and it has a log only if its simulator kept failing."""
        name, options = self._cells[task.x["key"]]
        problem = self._problems[name]
        options = options.model_copy(update={"seed": task.x["seed"]})
        with tempfile.TemporaryDirectory(prefix="swarmdist-") as work:
            inside = (self._simulators[name], replace(workplace, work=Path(work)))
            try:
                result = execute(problem, options, inside=inside)
            except InputError as error:
                return Outcome("failed", cause=str(error))
            except Exception as error:
                return Outcome("failed", cause=f"{type(error).__name__}: {error}", log=traceback.format_exc())
        if result.stop == "interrupted":
            raise KeyboardInterrupt
        log = str(result) if result.stop == "failing" else None
        trace = Trace.of(result, judge(problem))
        return Outcome("ok", trace.to_json(), log=log, warnings=list(result.ledger.warnings.values()))
