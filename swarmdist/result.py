"""`Result`, which `optimize` returns, and `load`, which reads one from a run's folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swarmdist.analysis.basins import MOST_ALTERNATIVES, basins
from swarmdist.analysis.best_margins import best_margins
from swarmdist.analysis.convergence import convergence
from swarmdist.analysis.explanation import Explanation
from swarmdist.analysis.prediction import Prediction
from swarmdist.errors import InputError
from swarmdist.problem.evaluator import Margin
from swarmdist.problem.wording import as_html, as_text
from swarmdist.record.simulation import Simulation
from swarmdist.record.table import as_dataframe, tabulate
from swarmdist.record.view import RunView
from swarmdist.report.document import as_document
from swarmdist.report.summary import summarise


class Result(RunView):
    """A view of a run, which prints as a summary. Get one from `optimize` or `load`."""

    @property
    def margins(self) -> list[Margin]:
        """The room that the best design leaves in each constraint, at its worst corner."""
        return best_margins(self)

    @property
    def alternatives(self) -> list[Simulation]:
        """Up to five other feasible designs, the best first. Each is the best of a basin, or of a choice of levels."""
        return basins(self).bests[:MOST_ALTERNATIVES]

    @property
    def converged(self) -> bool | None:
        """True if the search expects no gain near the best design, False if it is still improving, or else None."""
        return convergence(self).is_converged

    def to_dict(self) -> dict[str, Any]:
        """The summary, as `--json` prints it."""
        return as_document(self)

    def explain(self, tolerances: Mapping[str, Any] | None = None) -> Explanation:
        """What matters near the best design, what its limits cost and, for a fit, how well it is determined.

        With `tolerances`, such as `{"t": 0.05, "width": "2%"}`, also what those would do to each limit.
        """
        from swarmdist.analysis.explain import explain  # only this needs SciPy

        return explain(self, tolerances or {})

    def predict(self, x: Mapping[str, Any] | None = None) -> Prediction:
        """What models of the results expect of a design. What `x` does not name is as in the best design."""
        from swarmdist.analysis.predict import predict

        if not isinstance(x, Mapping | None):
            raise InputError('expected a design such as {"width": 0.5}.', ("x",))
        return predict(self, x or {})

    def report(self, path: str | os.PathLike[str] | None = None, force: bool = False) -> Path:
        """Write the page of `swarmdist report`, by default into the run's folder, and return where.

        Only with `force` does it replace a file that swarmdist did not write.
        """
        from swarmdist.report.page import report_of

        return report_of(self, Path(path).expanduser() if path else None, force)

    def plot(self) -> Any:
        """A Plotly figure of the convergence, or of the front."""
        from swarmdist.report.figures import as_figure
        from swarmdist.report.run_charts import main_charts

        return as_figure(main_charts(self))

    def to_dataframe(self, whole: bool = False) -> Any:
        """A pandas table with a row per simulation and the columns of `swarmdist export`."""
        columns, rows = tabulate(self.ledger, whole)
        return as_dataframe(list(rows), columns)

    def __str__(self) -> str:
        return as_text(summarise(self))

    def __repr__(self) -> str:
        best = self.best.objective if self.best else None
        return f"<Result stop={self.stop!r} best={best} started={self.ledger.started}>"

    def _repr_html_(self) -> str:
        return as_html(summarise(self))


def load(run_dir: str | os.PathLike[str]) -> Result:
    """The result of the finished, killed or still running run in `run_dir`."""
    return Result.open(run_dir)
