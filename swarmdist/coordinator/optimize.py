"""`optimize`: the way in from Python."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from swarmdist.backends.pools import Pool
from swarmdist.coordinator.options import Options, Origin, stated_options
from swarmdist.coordinator.setup import execute
from swarmdist.errors import InputError
from swarmdist.problem.problem import Problem
from swarmdist.result import Result
from swarmdist.swarm.interface import Settings

log = logging.getLogger("swarmdist")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run cleanly. `result` holds all that it had found."""

    def __init__(self, result: Result) -> None:
        if result.lasting_folder:
            advice = f"Run it again with run_dir={str(result.run_dir)!r} to resume."
        else:
            advice = "The run had no run_dir; this exception's `result` has what it found."
        super().__init__(advice)
        self.result = result


def optimize(
    problem: Problem,
    budget: int | None = None,
    *,
    workers: int | None = None,
    algorithm: str | Settings | Mapping[str, Any] | None = None,
    seed: int | None = None,
    target: float | None = None,
    thresholds: Sequence[float] | None = None,
    backend: Literal["ray", "inline", "virtual"] | None = None,
    address: str | None = None,
    run_dir: str | os.PathLike[str] | None = None,
    warm_start: Origin | Sequence[Origin] | None = None,
    results: Any = None,
    moves: int | None = None,
    time_limit: float | None = None,
    stagnation: int | None = None,
    min_gain: float | str | None = None,
    screen: bool = True,
    pools: Mapping[str, Pool | Mapping[str, Any]] | None = None,
    durations: str | float | None = None,
    wait_for_nodes: float | None = None,
    accept_changes: bool = False,
    all_cases: bool = False,
    confirm: bool = True,
    on_progress: Callable[[Result], None] | None = None,
) -> Result:
    """Optimise `problem`, or resume the run in `run_dir`.

    Args:
        budget: The most simulations to start, retries included. 200 if no limit is given. With 0, earlier
            results are judged, and nothing is simulated.
        workers: Simulations in flight. Default: what the machine or the cluster holds; one off Ray.
        algorithm: A name, or settings from `configure`. Default: "guided".
        seed: With one worker, the same seed gives the same run. Default: drawn, and recorded.
        target: Stop once a feasible design is at least this good.
        thresholds: Objective values whose first crossing is recorded.
        backend: "ray" (the default), "inline" for this process, or "virtual" for a simulated clock.
        address: The HOST:PORT of a Ray cluster, or "auto". A Ray that is already running here is used and left running.
        run_dir: Where the journal goes. Default: a new folder under `runs`, which goes again if the run is quick.
        warm_start: Results, run folders, CSV or JSON files, or designs, to begin from.
        results: Earlier results to trust, which cost no budget: files, a DataFrame, or dicts of variables and outputs.
        moves: The most proposals, simulated or not.
        time_limit: Seconds after which this call stops.
        stagnation: Stop after this many simulations without a new best.
        min_gain: An amount, or a share such as "0.01%". A smaller gain does not reset `stagnation`. Without
            `stagnation`, the run stops once its last quarter has gained less.
        screen: False lets designs that break cheap constraints be simulated, as some papers did.
        pools: Groups of workers, with their needs.
        durations: The virtual clock's distribution of simulation times, such as "lognormal:60,1".
        wait_for_nodes: Seconds to wait while no node of a cluster can serve any pool. Default: 30.
        accept_changes: Resume in `run_dir` although the problem was edited, if no recorded result changes.
        all_cases: Simulate every design in every case, and not only in those that may govern.
        confirm: Repeat one simulation of the answer, and one of each source of earlier results, within the budget.
        on_progress: Called with the live result at every turn of the event loop.

    Raises:
        InputError: The problem or an argument is wrong, or the run folder cannot be used.
        Interrupted: Ctrl-C or SIGTERM stopped the run.

    Any exception that ends a run has the `result` so far.
    """
    stated = stated_options(locals())
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}. A study or a benchmark has a `.problem`.")
    result = execute(problem, Options(**stated), on_progress)
    if result.stop == "interrupted":
        raise Interrupted(result)
    if result.stop in ("failing", "head_lost") or result.ledger.verdicts.disputes:
        log.warning("%s", result)
    return result
