"""Stopping on a doubt: a result that can be read in two ways, which give its design other figures."""

from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.failure_signs import tells_of_failure
from swarmdist.problem.doubts import deciding_doubt
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outcome, OutputDoubt
from swarmdist.problem.variables import Design
from swarmdist.reading.units import PrintedUnit, advice_on, differs
from swarmdist.record.trust import accept_advice

DOUBTFUL = "doubtful"  # a reason to stop

FirstUnits = dict[str, PrintedUnit]  # by output: the unit that the run first saw it printed in


def doubt_of(evaluator: Evaluator, x: Design, outcome: Outcome, case: str | None, units: FirstUnits) -> str | None:
    """The message of a doubt that must stop the run, if an outcome has one. Any other becomes a notice on it.

    A solve that says it has failed need not settle, so its doubt only fails it.
    """
    if outcome.outputs is None:
        return None
    outcome.doubts += _changed_units(outcome, units)
    if doubt := deciding_doubt(evaluator, x, outcome, case):
        troubles = outcome.provenance.troubles if outcome.provenance else None
        failure = next(filter(tells_of_failure, troubles or ()), None)
        if failure is None or evaluator.accepted:
            return doubt.message
        outcome.fail(f"it printed '{failure}'. Also, {doubt.message}")
        return None
    if ambiguities := evaluator.ambiguities(x, outcome.outputs, case):
        return f"{ambiguities[0].text} {accept_advice(ambiguities[0].entry)}"
    outcome.doubts = [doubt for doubt in outcome.doubts if doubt.output not in evaluator.needed]
    for unused in outcome.doubts:
        outcome.warnings.append(Diagnostic(Topic.UNUSED_READING, f"nothing uses {unused.message}", unused.output))
    return None


def _changed_units(outcome: Outcome, firsts: FirstUnits) -> list[OutputDoubt]:
    doubts = []
    for name, unit in outcome.provenance.units.items() if outcome.provenance else ():
        first = firsts.get(name)
        if first and differs(unit, first.text):
            message = (
                f"output '{name}': it is in {unit.text} on {unit.where}, but was in {first.text} on {first.where}. "
                f"{advice_on(unit.text, first.text)}"
            )
            doubts.append(OutputDoubt(name, message))
    return doubts


def stop_message(simulation: int, doubt: str) -> str:
    return (
        f"Simulation {simulation} can be read in two ways: {doubt} Then resume the run, which reads again the "
        "simulations that have ended, and repeats none."
    )
