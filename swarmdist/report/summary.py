"""A result in words, for terminals, logs and notebooks."""

import operator
import shlex
from collections.abc import Iterator

from swarmdist.analysis.basins import MOST_ALTERNATIVES, basins
from swarmdist.analysis.review import Limit, Review
from swarmdist.errors import counted, shorten
from swarmdist.problem.digits import percent, rounded, span
from swarmdist.problem.evaluator import describe_margin, describe_place
from swarmdist.problem.simulator import ENDINGS, FAILURES, attempt_folder
from swarmdist.problem.variables import as_variable
from swarmdist.problem.wording import describe_design, describe_values, duration, number, with_error, with_unit
from swarmdist.record.journal import WORK
from swarmdist.record.progress import usual_seconds
from swarmdist.record.simulation import Simulation
from swarmdist.record.view import RunView, surveyed_only
from swarmdist.report.answer import (
    MOST_CURVES,
    differences,
    ends_of_front,
    error_of,
    signed_objectives,
    unchecked_results,
)
from swarmdist.report.outlook import command_to_go_on, outlook

Paragraph = tuple[str, str]  # a label and its text

_MOST_IN_FLIGHT = 12
_MOST_LIMITS = 8  # of those that have room
_INSTANT = 0.01  # seconds. Workers with shorter simulations are always idle
_AGAINST = {"<=": "of", ">=": "against", "==": "against"}  # the word between a value and its bound


def summarise(run: RunView) -> list[Paragraph]:
    """Labelled paragraphs, in the report's order: the answer, its warnings and limits, and then the search."""
    review = Review(run)
    is_live = run.stop == "running"
    paragraphs: list[Paragraph] = []
    if is_live:
        paragraphs += _progress(run)
    if run.best:
        paragraphs += _answer(run, review, run.best)
    else:
        paragraphs.append(_no_answer(run))
    if note := unconfirmed(run):
        paragraphs.append(("Unconfirmed", note))
    paragraphs += [("Warning", text) for text in run.warnings]
    paragraphs += [("Notice", text) for text in run.notices]
    paragraphs += _limits(run, review)
    tried = basins(run)
    if tried.bests:
        paragraphs.append(("Alternatives", _alternatives(run, review, tried.bests[:MOST_ALTERNATIVES])))
    if sentences := outlook(run, tried):
        paragraphs.append(("Search", "\n".join(sentences)))
    if not is_live:
        paragraphs.append(("Stopped", f"{run.stop}: {run.message}"))
        if command := command_to_go_on(run):
            paragraphs.append(("To go on", command))
        paragraphs += _jobs_left(run)
        if saved := (run.ledger.stopped or {}).get("checkpoints"):
            text = f"{counted(len(saved), 'simulation')} will go on from a checkpoint, if the run is resumed"
            paragraphs.append(("Unfinished", text))
    paragraphs += _search(run)
    return paragraphs


# A live run


def _progress(run: RunView) -> Iterator[Paragraph]:
    yield "State", f"{run.stop}: {run.message}"
    flight = describe_flight(run)
    if flight:
        yield "In flight", "\n".join(flight)
    seconds_left = run.seconds_left
    if seconds_left is not None:
        yield "Time left", f"about {duration(seconds_left)}"


def _jobs_left(run: RunView) -> Iterator[Paragraph]:
    if jobs := run.ledger.jobs_in_flight():
        ids = shorten(", ".join(job.id or "?" for job in jobs.values()), 80)
        advice = f"Resume the run to take them up. `swarmdist stop --now {shlex.quote(str(run.run_dir))}` cancels them."
        yield "In the queue", f"{counted(len(jobs), 'job')} left to run: {ids}\n{advice}"


def describe_flight(result: RunView, most: int = _MOST_IN_FLIGHT) -> list[str]:
    """A line for each of the oldest simulations in flight."""
    flight = result.in_flight
    lines = []
    for simulation in flight[:most]:
        cells = [f"{simulation.id:<4}", f"{duration(simulation.seconds):>7}"]
        if simulation.pool and len(result.pools) > 1:
            cells.append(simulation.pool)
        if simulation.node:
            cells.append(simulation.node)
        if simulation.case:
            cells.append(shorten(simulation.case, 30))
        if simulation.line:
            cells.append(f"| {shorten(simulation.line.strip(), 100)}")
        lines.append("  ".join(cells))
    if len(flight) > most:
        lines.append(f"and {len(flight) - most:,} more")
    return lines


# The answer


def _no_answer(run: RunView) -> Paragraph:
    surveyed = surveyed_only(run)
    if surveyed:
        feasible = sum(result.feasible for result in surveyed)
        return "Results", f"{feasible:,} of {len(surveyed):,} are feasible; export has them"
    if run.ledger.verdicts.disputes:
        return "Best", "none: the simulator's results cannot be relied on"
    unchecked = unchecked_results(run)
    if unchecked:
        count = counted(len(unchecked), "design")
        return "Best", f"none yet: {count} met every limit, but no design has passed at its corners"
    text = "none: no feasible design was found"
    if run.statement.noisy:
        text += ", with 95% confidence"
    if run.statement.cases:
        text += " that has passed every case"
    return "Best", text


def unconfirmed(run: RunView) -> str | None:
    """A sentence on an answer that no repeat has vouched for, once its run has ended."""
    if run.confirmed is not False or run.stop == "running":
        return None
    if not run.options.get("confirm"):
        return "The answer is unconfirmed, since `confirm` is off."
    return "The answer is unconfirmed: no simulation of it has been repeated. Resume with one more in the budget."


def _answer(run: RunView, review: Review, best: Simulation) -> Iterator[Paragraph]:
    statement = run.statement
    origin = f"simulation {best.id}"
    if best.source:
        origin += f", not simulated here: from {best.source}"
    if statement.several:
        yield "Pareto front", f"{counted(len(run.front), 'design')}; --json, export and report have them all"
        yield "Its ends", "\n".join(f"{_objectives(review, end)}  (simulation {end.id})" for end in ends_of_front(run))
    yield "Compromise" if statement.several else "Best", f"{_objectives(review, best)}  ({origin})"

    curves = review.curves()[:MOST_CURVES]
    if curves:
        lines = [f"{curve.title}: {with_unit(rounded(curve.rms, 3), curve.unit)}" for curve in curves]
        yield "RMS error", "\n".join(lines)
    if statement.noisy:
        yield "Noise", _noise(best)
    start = run.start
    if start and statement.several:
        yield "Baseline", _start_against_front(run, review, start)
    elif start:
        yield "Baseline", _start_against_best(run, review, start, best)
    yield "Design", describe_design(best.x, statement.units)
    outputs = _outputs(run, review, best)
    if outputs:
        yield "Mean outputs" if statement.noisy else "Outputs", outputs


def _objectives(review: Review, result: Simulation) -> str:
    texts = []
    for text, value in (result.objectives or {}).items():
        estimate = with_error(value, error_of(result, text))
        texts.append(with_unit(f"{shorten(text, 50)} = {estimate}", review.unit(text)))
    return ", ".join(texts)


def _alternatives(run: RunView, review: Review, alternatives: list[Simulation]) -> str:
    unit = review.unit(run.statement.objective)
    lines = []
    for result in alternatives:
        objective = with_unit(rounded(result.objective, 6), unit)
        lines.append(f"{objective} with {shorten(differences(run, result), 70)}  (simulation {result.id})")
    return "\n".join(lines)


def _noise(best: Simulation) -> str:
    repeats = f"this design has {counted(best.repeats, 'result')}"
    if not best.errors:
        return f"an estimate, too few results to give its error; {repeats}"
    return (
        f"an estimate, +/- one standard error; {repeats}\n"
        "The estimate and the limits rest on its neighbours' too, and so are surer than its own means."
    )


def _shortfall(run: RunView, start: Simulation) -> str:
    """What is wrong with the baseline, to follow its objectives."""
    if start.feasible:
        return ""
    if start.violation is None and run.statement.has_tolerances:
        return ", and not checked at its corners"
    return ", and not feasible"


def _start_against_best(run: RunView, review: Review, start: Simulation, best: Simulation) -> str:
    before = start.objective or 0.0
    after = best.objective or 0.0
    state = with_unit(number(before), review.unit(run.statement.objective))
    if run.statement.noisy:
        state += " in one result"
    state += _shortfall(run, start)
    if best.x == start.x:
        return f"{state}; nothing better was found"
    is_maximised = run.statement.sign < 0
    is_better = after > before if is_maximised else after <= before
    change = f"{abs(after / before - 1):.1%}" if before else number(abs(after))
    return f"{state}; the best is {change} {'better' if is_better else 'worse'}"


def _start_against_front(run: RunView, review: Review, start: Simulation) -> str:
    objectives = _objectives(review, start)
    if not start.feasible:
        return objectives + _shortfall(run, start)
    baseline = signed_objectives(run, start)
    beating = sum(_dominates(signed_objectives(run, member), baseline) for member in run.front)
    if beating:
        return f"{objectives}; beaten by {beating} of the front"
    return f"{objectives}; nothing beats it"


def _dominates(first: list[float], second: list[float]) -> bool:
    return first != second and all(map(operator.le, first, second))


def _outputs(run: RunView, review: Review, best: Simulation) -> str:
    """The best design's quantities. With cases, each is given as its range over them."""
    shown = {}
    for name, values in review.quantities(best).items():
        shown[name] = values[0] if len(values) == 1 else span(values, 6)
    text = describe_values(shown, run.statement.units)
    if text and run.statement.cases:
        text += f"\nover {len(run.statement.cases):,} cases; --json and report have each"
    return text


# The limits


def _limits(run: RunView, review: Review) -> Iterator[Paragraph]:
    """How the best design, or the nearest miss, stands in its limits."""
    miss = run.nearest_miss
    limits = review.limits()
    nearest = run.ledger.verdicts.ranking.nearest
    if nearest and unchecked_results(run):
        yield from _best_unchecked(run, review, nearest)
    elif miss:
        otherwise = "its limits together" if run.statement.noisy else "an objective that is undefined"
        broken = [limit for limit in limits if not limit.margin.met]
        yield "Blocked by", miss.blocking or otherwise
        yield "Nearest miss", describe_design(miss.x, run.statement.units)
        yield "It breaks", _limit_lines(broken) or "no constraint"
    elif run.best:
        yield from _limits_of_best(run, run.best, limits)


def _best_unchecked(run: RunView, review: Review, result: Simulation) -> Iterator[Paragraph]:
    if run.options["algorithm"]["name"] in ("sobol", "grid"):
        advice = "A parameter study simulates no corners. Resume it with --algorithm guided and a larger budget."
    else:
        advice = "Raise the budget, and go on."
    yield "Blocked by", f"the tolerances. {advice}"
    text = run.statement.objective
    objective = with_unit(f"{shorten(text, 50)} = {number(result.objective or 0.0)}", review.unit(text))
    yield "Best of them", f"{objective}  (simulation {result.id}; its parts may break a limit)"
    yield "Design", describe_design(result.x, run.statement.units)


def _limits_of_best(run: RunView, best: Simulation, limits: list[Limit]) -> Iterator[Paragraph]:
    limits = sorted(limits, key=lambda limit: (limit.slack, limit.margin.room))
    active = [limit for limit in limits if limit.margin.active]
    with_room = [limit for limit in limits if not limit.margin.active]
    if active:
        yield "Active", _limit_lines(active)
    if with_room:
        text = _limit_lines(with_room[:_MOST_LIMITS])
        if len(with_room) > _MOST_LIMITS:
            text += f"\nand {len(with_room) - _MOST_LIMITS:,} more; report has them"
        yield "With room", text
    on_tolerances = _on_tolerances(run)
    if on_tolerances:
        yield "Tolerances", on_tolerances
    folder = run.folder(best)
    if folder:
        yield "Its files", str(folder)


def _limit_lines(limits: list[Limit]) -> str:
    return "\n".join(map(_limit_line, limits))


def _limit_line(limit: Limit) -> str:
    margin = limit.margin
    standing = limit.standing
    if standing is None:
        return f"{shorten(margin.constraint)}  ({describe_margin(margin)})"
    against_bound = f"{rounded(standing.value, 6)} {_AGAINST[standing.symbol]} {rounded(standing.bound, 6)}"
    facts = [with_unit(against_bound, standing.unit)]
    if standing.use is not None:
        facts.append(percent(standing.use))
    if not margin.met:
        facts.append(f"broken by {-(margin.margin or 0.0):.4g}")
    if margin.error is not None:
        facts.append(f"estimated to within {margin.error:.2g}")
    return f"{shorten(margin.constraint)}  ({', '.join(facts)}{describe_place(margin)})"


def toleranceable(run: RunView) -> list[str]:
    """The variables that could be given a tolerance."""
    return [
        name
        for name, stated in run.statement.variables.items()
        if as_variable(stated).takes_tolerance and stated["low"] != stated["high"]
    ]


def checked_corners(run: RunView) -> str | None:
    """A sentence on the corners that the best design has passed, or None if it has passed none."""
    if run.best is None or not run.best.corners:
        return None
    count = len({simulation.corner for simulation in run.best.corners})
    return (
        f"It passed at {counted(count, 'corner')} of its tolerances, which the models found worst. That is no "
        "proof for every part."
    )


def _on_tolerances(run: RunView) -> str | None:
    """What was checked of the best design's tolerances or, if it has none and sits on a limit, how to ask."""
    sits_on_a_limit = any(margin.active and margin.simulated for margin in run.recorded_margins)
    if run.statement.has_tolerances or run.statement.several or not sits_on_a_limit:
        return checked_corners(run)
    names = toleranceable(run)
    if not names:
        return checked_corners(run)
    if run.lasting_folder:
        question = f"swarmdist explain {shlex.quote(str(run.run_dir))} --tolerance {names[0]}=1%"
    else:
        question = f'explain(tolerances={{"{names[0]}": "1%"}})'
    return f"It sits on a limit, which parts that are made a little off may break. Ask: {question}"


# The search


def _search(run: RunView) -> Iterator[Paragraph]:
    yield "Simulations", _simulation_counts(run)
    if spared := _spared(run):
        yield "Spared", spared
    yield from _thresholds(run)
    pools = run.pools
    if len(pools) > 1:
        lines = [f"{name}: {pool['started']} started, {pool['utilization']:.0%} busy" for name, pool in pools.items()]
        yield "Pools", "\n".join(lines)
    time = duration(run.seconds)
    if usual_seconds(run.ledger) >= _INSTANT:
        time += f", workers {run.utilization:.0%} busy"
    yield "Time", time
    if skipped := _skipped_stages(run):
        yield "Cut early", skipped
    yield from _troubles(run)
    if run.run_dir:
        lifetime = "" if run.lasting_folder else "; only until this program ends, since the run was quick"
        yield "Kept in", f"{run.run_dir}  (seed {run.options.get('seed')}{lifetime})"


def _spared(run: RunView) -> str | None:
    """How many designs needed no simulation, and why."""
    counts = run.counts
    spared = {"rejected": counts.rejected, "cached": counts.cached, "skipped": counts.skipped}
    if not any(spared.values()):
        return None
    text = ", ".join(f"{count:,} {how}" for how, count in spared.items() if count)
    return f"{text}; {counts.checked:,} cheap checks"


def _thresholds(run: RunView) -> Iterator[Paragraph]:
    for crossing in run.thresholds:
        when = "not reached"
        if crossing.seconds is not None:
            when = f"after {crossing.finished} finished, {crossing.started} started, {duration(crossing.seconds)}"
        yield "Threshold", f"{number(crossing.value)}: {when}"


def _troubles(run: RunView) -> Iterator[Paragraph]:
    """The first simulation that can be read in two ways, and the last that has failed."""
    in_doubt = run.ledger.in_doubt
    if in_doubt and run.run_dir:
        folder = attempt_folder(run.run_dir / WORK, min(in_doubt))
        if folder.exists():
            yield "In doubt", str(folder)
    no_failures = in_doubt | run.ledger.cut_short.keys()
    failed = [each for each in run.simulations if each.status in FAILURES and each.id not in no_failures]
    if failed:
        yield "Last failure", _failure(run, failed[-1])


def _skipped_stages(run: RunView) -> str | None:
    """How many simulations broke a constraint before they had all their outputs, and the time that this saved."""
    short = [each.seconds for each in run.simulations if each.id in run.ledger.lacking and each.pool]
    if not short:
        return None
    text = f"{counted(len(short), 'simulation')} broke a constraint, and did not go on to the other outputs"
    saved = len(short) * usual_seconds(run.ledger) - sum(short)
    return f"{text}. That saved about {duration(saved)}" if saved >= 0.05 else text


def _simulation_counts(run: RunView) -> str:
    counts = run.counts
    by_status = {status: getattr(counts, status) for status in (*ENDINGS, "running")}
    endings = [f"{count:,} {status.replace('_', ' ')}" for status, count in by_status.items() if count]
    text = f"{counts.started:,} started"
    if endings:
        text += f": {', '.join(endings)}"
    if run.ledger.cut_short:
        text += f"; {len(run.ledger.cut_short):,} cut short, at no cost to the budget"
    if run.ledger.restarted:
        text += f"; {len(run.ledger.restarted):,} restarted from a checkpoint"
    if counts.reused:
        text += f"; {counts.reused:,} reused"
    return text


def _failure(run: RunView, failure: Simulation) -> str:
    lines = [f"simulation {failure.id}: {failure.cause}"]
    if failure.log and run.stop == "failing":
        lines.append(failure.log)
    folder = run.folder(failure)
    if folder:
        lines.append(str(folder))
    return "\n".join(lines)
