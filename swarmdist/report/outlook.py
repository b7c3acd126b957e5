"""Whether the search has finished, in the words that the summary and the report share."""

import shlex
from collections.abc import Iterator

from swarmdist.analysis.basins import Basins
from swarmdist.analysis.convergence import Convergence, barren_stretch, convergence
from swarmdist.errors import counted
from swarmdist.problem.digits import rounded
from swarmdist.record.view import RunView, surveyed_only


def outlook(run: RunView, tried: Basins) -> list[str]:
    """A sentence each on convergence, on other basins, and on a long stretch without a feasible design."""
    if run.best is None:
        return []
    sentences = [_on_convergence(run, convergence(run)), *_on_basins(run, tried)]
    count, failed = barren_stretch(run)
    if count:
        sentence = f"None of the last {count:,} simulations gave a feasible design"
        sentences.append(f"{sentence}: {failed:,} failed or timed out." if failed else f"{sentence}.")
    return sentences


def _on_convergence(run: RunView, found: Convergence) -> str:
    latest = f"the last {counted(found.latest, 'simulation')}"
    if found.is_converged:
        if not found.latest:
            return "It has converged: nothing is left to try that could improve on this design."
        return f"It has converged: {latest} gained {_gain(run, found)}."
    if found.is_converged is False:
        if found.gain is None:
            return "It is still improving, and has hardly begun."
        return f"It is still improving: {latest} gained {_gain(run, found)}."
    if run.statement.several:
        return f"It cannot tell whether it has converged. {_on_the_front(run)}"
    if run.statement.noisy:
        return "It cannot tell whether it has converged, since the simulator is noisy."
    if found.gain is None:
        return "It is too early to tell whether it has converged."
    return f"It cannot tell whether it has converged, though {latest} gained {_gain(run, found)}."


def _on_the_front(run: RunView) -> str:
    half = run.ledger.finished // 2
    first_of_them = len(run.simulations) - half
    joined = sum(member.id > first_of_them for member in run.front)
    return f"The last {counted(half, 'simulation')} gave {joined:,} of the front's {counted(len(run.front), 'design')}."


def _gain(run: RunView, found: Convergence) -> str:
    objective = abs(run.best.objective or 0.0) if run.best else 0.0
    if not found.gain:
        return "nothing"
    if found.gain >= objective:
        return rounded(found.gain, 2)
    share = found.gain / objective
    return "under 0.001%" if share < 1e-5 else f"{rounded(100 * share, 2)}%"


def _on_basins(run: RunView, tried: Basins) -> Iterator[str]:
    if run.statement.several or run.statement.noisy or run.stop == "exhausted":
        return
    others = []
    if tried.other_basins:
        others.append(counted(tried.other_basins, "other basin"))
    if tried.other_levels:
        others.append(f"{counted(tried.other_levels, 'other choice')} of levels")
    if others:
        yield f"It has tried {' and '.join(others)}."
    else:
        yield "It has tried no other basin to its end, so a better optimum may lie elsewhere."


def command_to_go_on(run: RunView) -> str | None:
    """How to continue a run with twice its budget, if that is all that it lacks."""
    if run.stop != "budget" or not run.ledger.spent or run.lasting_folder is None or surveyed_only(run):
        return None
    if run.options["algorithm"]["name"] in ("sobol", "grid"):
        return None
    budget = 2 * run.ledger.spent
    folder = str(run.lasting_folder)
    if command := run.options.get("command"):
        return f"{command} --run-dir {shlex.quote(folder)} --budget {budget}"
    return f"repeat its call or its command, with a budget of {budget} and the run folder {folder}"
