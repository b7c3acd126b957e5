"""What only a comparison of attempts can show: a leftover read as a result, a shared file, a label that changes."""

from collections.abc import Iterator

from swarmdist.adapters.functions.writes import CURRENT_FOLDER
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.simulator import Outcome, Provenance
from swarmdist.record.trust import Sign

_MOST_FILES = 10_000  # whose last writers are remembered


class CrossCheck:
    def __init__(self) -> None:
        self._labels: dict[str, tuple[str, int]] = {}  # by output: the first label, and its attempt
        self._rewritten: dict[str, int] = {}  # by file: an attempt that wrote it
        self._inherited: dict[str, list[int]] = {}  # by file: the attempts that did not
        self._writers: dict[tuple[str | None, str], tuple[int, float]] = {}  # by node and file: the last, and its end

    def review(self, attempt: int, outcome: Outcome, started_at: float, ended_at: float) -> list[tuple[int, Sign]]:
        """Add warnings to an outcome, or turn it into a failure. Returns the simulations that it makes suspect."""
        provenance = outcome.provenance
        if provenance is None:
            return []
        if leftovers := provenance.inherited & self._rewritten.keys():
            name = min(leftovers)
            outcome.warnings = []
            outcome.fail(
                f"it did not write '{name}', as simulation {self._rewritten[name]} did, and would read a leftover"
            )
            return []
        outcome.warnings += self._shared_files(attempt, outcome.node, provenance, started_at, ended_at)
        return [*self._leftovers(attempt, provenance), *self._changed_labels(attempt, provenance)]

    def _leftovers(self, attempt: int, provenance: Provenance) -> Iterator[tuple[int, Sign]]:
        for name in provenance.inherited:
            self._inherited.setdefault(name, []).append(attempt)
        for name in provenance.rewritten:
            self._rewritten.setdefault(name, attempt)
            finding = f"did not write '{name}', as simulation {attempt} did, and may have read a leftover"
            for earlier in self._inherited.pop(name, ()):
                yield earlier, Sign(Topic.LEFTOVER_FILE, finding, f"leftover {name}")

    def _changed_labels(self, attempt: int, provenance: Provenance) -> Iterator[tuple[int, Sign]]:
        for name, label in provenance.labels.items():
            first, source = self._labels.setdefault(name, (label, attempt))
            if label != first:
                finding = f"had '{name}' {label}, and simulation {source} {first}, so one may be another quantity"
                yield attempt, Sign(Topic.CHANGED_LABEL, finding, f"label of {name}")

    def _shared_files(
        self, attempt: int, node: str | None, provenance: Provenance, started_at: float, ended_at: float
    ) -> Iterator[Diagnostic]:
        if len(self._writers) > _MOST_FILES:  # the older half is forgotten
            self._writers = dict(list(self._writers.items())[_MOST_FILES // 2 :])
        for path in sorted(provenance.shared, reverse=True):
            other, other_ended_at = self._writers.pop((node, path), (0, -1.0))
            self._writers[node, path] = attempt, ended_at
            if other_ended_at > started_at:
                what = "changed the current folder, which threads share," if path == CURRENT_FOLDER else f"wrote {path}"
                text = (
                    f"it {what} while simulation {other} did too, so either may have got the other's result. "
                    "Give each call a folder of its own with folder = true, or write below swarmdist.current().folder."
                )
                yield Diagnostic(Topic.SHARED_FILE, text)
