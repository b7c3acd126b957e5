"""Reading what the options `warm_start` and `results` name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from swarmdist.coordinator.history.changes import carried_over
from swarmdist.coordinator.options import HasDesigns, Options
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.sources import PriorReader
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.problem import Problem, compiled
from swarmdist.record.view import RunView


class Given:
    """It is read before the run's folder is touched, so that a mistake in a file costs nothing."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem
        self._evaluator = Evaluator(problem, options.is_parameter_study)
        self.parts = compiled(problem)
        self.warnings: list[Diagnostic] = []
        self.designs = self._read("warm_start", options.warm_start)
        self.results = self._read("results", options.results)
        self._set_moved_results_aside()
        self._doubt_unused_outputs()

    def _warn(self, subject: str, text: str) -> None:
        self.warnings.append(Diagnostic(Topic.PRIOR_RESULTS, text, subject))

    def _read(self, option: str, sources: Sequence[Any]) -> list[PriorResult]:
        reader = PriorReader(self.parts, self._evaluator.needed, option)
        found: list[PriorResult] = []
        for number, source in enumerate(sources, 1):
            priors = carried_over(self.parts, self._read_source(reader, source))
            is_file = isinstance(source, Path | RunView)
            found += [replace(prior, source=number if is_file else 0) for prior in priors]
            if not priors and not isinstance(source, dict):
                name = source if isinstance(source, Path | list) else option
                self._warn(f"empty:{name}", f"{name} holds no design, so nothing was taken from it.")
        self.warnings += reader.warnings
        return found

    def _read_source(self, reader: PriorReader, source: Any) -> list[PriorResult]:
        if not isinstance(source, HasDesigns):
            return reader.read(source)
        designs = source.best_designs(self._problem.name, list(self._problem.variables))
        return [prior for x in designs for prior in reader.read(x)]

    def _set_moved_results_aside(self) -> None:
        """A result whose design has had to change is only a design to begin from."""
        moved = [prior for prior in self.results if prior.moved and prior.outputs]
        if moved:
            self._warn(
                "results moved",
                f"Results: {len(moved)} of {len(self.results)} do not fit this study's variables, so the best of them "
                f"are simulated again. In {moved[0].where}, {moved[0].moved}.",
            )
        self.designs += moved
        self.results = [prior for prior in self.results if not prior.moved]

    def _doubt_unused_outputs(self) -> None:
        for prior in self.designs:
            known = [name for name in self._evaluator.outputs if name in (prior.outputs or ())]
            if known and not prior.simulator:
                self._warn(
                    "has outputs",
                    f"Warm start: {prior.where} has a value of '{known[0]}', but its designs are simulated again. To "
                    "trust such values, and spend no budget on them, give it as --results instead.",
                )
                return
