"""Prior results from our own runs, and from their exports as JSON."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.failure_signs import state_of
from swarmdist.importers.cells import RowReader
from swarmdist.importers.dialects import STATE_COLUMNS
from swarmdist.importers.prior_result import PriorResult
from swarmdist.importers.request import Request
from swarmdist.problem.json_values import from_json
from swarmdist.problem.outputs import outcome_of
from swarmdist.problem.simulator import Outputs
from swarmdist.record.arrays import Reference, resolved
from swarmdist.record.simulation import Simulation, outputs_of
from swarmdist.record.statement import Statement
from swarmdist.record.view import RunView


def from_run(request: Request, run: RunView, where: str) -> Iterator[PriorResult]:
    """The simulations of a run that ended with a result, or with a failure that is the design's."""
    fingerprint = cache(run.ledger.fingerprint)
    warnings = list(run.ledger.warnings.values())
    statement = run.statement
    arrays = run.ledger.arrays
    arrays.check_all()
    signs = {objective.expression.text: objective.sign for objective in request.parts.objectives}
    best = run.best if statement.signs == signs else None
    for simulation in _settled(run):
        outputs = _trusted_outputs(simulation)
        was_best = best is not None and simulation.id == best.id
        is_lost = simulation.id in arrays.lost and request.lacks_needed(outputs or {})
        if is_lost and (request.trusted or not was_best):  # a warm start simulates the best design again
            continue
        yield PriorResult(
            where,
            simulation.x,
            simulator=fingerprint(simulation.case),
            outputs=outputs,
            warnings=warnings,
            constants=statement.define | statement.cases.get(simulation.case or "", {}),
            case=simulation.case,
            standing=_standing(simulation, statement),
            was_best=was_best,
            statement=statement,
        )
    if arrays.lost:
        request.warnings.append(Diagnostic(Topic.PRIOR_RESULTS, arrays.loss(), f"lost:{where}"))


def _settled(run: RunView) -> Iterator[Simulation]:
    """The simulations that say something of their designs. An original stands for its repeats."""
    ledger = run.ledger
    for simulation in run.simulations:
        is_unfinished = state_of(simulation.status) == "unfinished"
        if not (is_unfinished or simulation.id in ledger.excused or simulation.id in ledger.repeats):
            yield simulation


def _trusted_outputs(simulation: Simulation) -> Mapping[str, Any] | None:
    """Its outputs, but for those that could be read in two ways."""
    if simulation.status != "ok":
        return None
    outputs = outputs_of(simulation)
    if outputs and simulation.doubts:
        return {name: outputs[name] for name in outputs if name not in simulation.doubts}
    return outputs


def _standing(simulation: Simulation, statement: Statement) -> tuple[float, float] | None:
    """Its violation and its signed objective, as its own run judged them."""
    if simulation.objective is None:
        return None
    return simulation.violation or 0.0, statement.sign * simulation.objective


def is_export(document: Any) -> bool:
    """Whether a JSON document is an export, or what `run --json` prints."""
    return isinstance(document, dict) and "counts" in document


def entries_of(export: Mapping[str, Any]) -> list[Any]:
    """The simulations of an export. A summary has only the front, or the best."""
    for key in ("simulations", "front"):
        if export.get(key):
            return list(export[key])
    return [export["best"]] if export.get("best") else []


def with_origin(priors: Iterable[PriorResult], export: Mapping[str, Any]) -> Iterator[PriorResult]:
    """The entries of an export, with the simulator, the warnings and the constants of its run."""
    warnings = _warnings_of(export)
    statement = Statement.from_json(export["problem"]) if export.get("problem") else None
    constants = statement.define if statement else {}
    for prior in priors:
        simulator = prior.simulator or export.get("simulator")
        yield replace(prior, simulator=simulator, warnings=warnings, constants=constants, statement=statement)


def _warnings_of(export: Mapping[str, Any]) -> list[Diagnostic]:
    """The warnings of an export. Where it does not say what they are about, any may be about the results."""
    by_topic = export.get("warnings_by_topic")
    if isinstance(by_topic, dict):
        return [Diagnostic.from_key(key, str(text)) for key, text in by_topic.items()]
    return [Diagnostic(Topic.REUSED, str(text)) for text in export.get("warnings") or ()]


def is_simulation(entry: Mapping[str, Any]) -> bool:
    """Whether an entry has its design under `x`, as in an export. Numbered keys are a column of pandas'."""
    x = entry.get("x")
    return isinstance(x, Mapping) and not all(str(key).isdigit() for key in x)


def from_simulation(request: Request, entry: Mapping[str, Any], where: str, exported: bool) -> Iterator[PriorResult]:
    """The result in an entry with `x` and `outputs`, unless it does not count. `exported` says that a run wrote it."""
    reader = RowReader(request.codec, list(entry["x"]), needed=(), exported=False)
    x = entry["x"] | reader.design(list(entry["x"].values()), where)
    in_place, stored = _split_outputs(entry)
    outputs = resolved(in_place, stored)
    if request.has_lost_needed_array(outputs, stored, where):
        if not request.trusted:
            yield PriorResult(where, x, outputs=outputs)
        return
    status = next((entry[key] for key in entry if str(key).casefold() in STATE_COLUMNS), None)
    state = state_of(status, exported)
    if state == "unfinished" and (request.trusted or exported):
        return
    is_incomplete = request.trusted and not exported and request.lacks_needed(outputs)
    prior = PriorResult(where, x, outputs=outputs if state == "ok" and not is_incomplete else None, status=status)
    if entry.get("case"):  # each case has a fingerprint of its own
        prior = replace(prior, case=str(entry["case"]), simulator=entry.get("simulator"))
    yield prior


def _split_outputs(entry: Mapping[str, Any]) -> tuple[Outputs, dict[str, Reference]]:
    """The outputs that an entry holds itself, and those that it has stored in files. Any in doubt are left out."""
    in_place = {}
    stored = {}
    for name, value in (entry.get("outputs") or {}).items():
        if name in entry.get("doubts", ()):
            continue
        if isinstance(value, dict) and "array" in value:
            stored[name] = Reference(str(value["array"]), value)
        else:
            in_place[name] = from_json(value)
    return outcome_of(in_place).outputs or {}, stored
