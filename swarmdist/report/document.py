"""The summary as JSON, which `--json` prints and an export begins with."""

from typing import Any

from swarmdist.analysis.basins import MOST_ALTERNATIVES, basins
from swarmdist.analysis.best_margins import best_margins
from swarmdist.analysis.convergence import convergence
from swarmdist.record.view import RunView, described, margin_fields


def as_document(run: RunView) -> dict[str, Any]:
    return run.recorded_summary() | {
        "margins": [margin_fields(margin) for margin in best_margins(run)],
        "converged": convergence(run).is_converged,
        "alternatives": [described(result) for result in basins(run).bests[:MOST_ALTERNATIVES]],
    }
