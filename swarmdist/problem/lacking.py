"""What a result shows that lacks some outputs, as when a costly stage was skipped."""

from swarmdist.errors import EvaluationError
from swarmdist.problem.cases.everywhere import Everywhere
from swarmdist.problem.constraints import Comparison
from swarmdist.problem.judging import Judging
from swarmdist.problem.rows import Rows, are_finite
from swarmdist.problem.simulator import Outputs
from swarmdist.problem.variables import Design


def known_rows(judging: Judging, x: Design, flat: Outputs, case: str | None) -> dict[Comparison, Rows]:
    """The rows of each simulated comparison that some outputs are enough for. With cases, those in one case."""
    definitions = judging.definitions
    numbers = {name: value for name, value in flat.items() if not isinstance(value, str)}
    known = {}
    for whole in judging.simulated:
        link = whole.parts.get(case, whole) if case and isinstance(whole, Everywhere) else whole
        outputs = definitions.outputs(link.names)
        if not outputs <= numbers.keys():
            continue
        try:
            values = {name: numbers[name] for name in outputs} | x
            rows = link.rows(definitions.scope(values, definitions.plan(link.names)))
        except EvaluationError:
            continue
        if are_finite(rows):
            known[whole] = rows
    return known
