"""Setting a run up and taking it down: its back end, and what it inherits."""

import contextlib
import logging
import math
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from swarmdist.adapters.processes.guard import release_guards
from swarmdist.backends.base import Backend
from swarmdist.backends.inline import InlineBackend
from swarmdist.backends.ray import session
from swarmdist.backends.ray.address import intended
from swarmdist.backends.ray.connect import open_ray
from swarmdist.backends.virtual import Durations, VirtualBackend
from swarmdist.coordinator import stops
from swarmdist.coordinator.algorithms import blaming
from swarmdist.coordinator.history import resume
from swarmdist.coordinator.history.shapes import ShapeCheck
from swarmdist.coordinator.history.statement import simulator_of
from swarmdist.coordinator.history.warm_start import Given, warm_start
from swarmdist.coordinator.loop import Loop
from swarmdist.coordinator.opening import holding, opened
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.signals import is_unhandled, raise_interrupt, stopping_on_signals
from swarmdist.coordinator.steering import Steering
from swarmdist.errors import InputError
from swarmdist.problem.problem import Problem
from swarmdist.problem.simulator import Simulator, Workplace
from swarmdist.record import journal
from swarmdist.result import Result

log = logging.getLogger("swarmdist")


class Stop(Exception):
    """Raised from `on_progress`, it ends the run as `swarmdist stop --now` does."""


@contextlib.contextmanager
def open_backend(simulator: Simulator, options: Options, workplace: Workplace, most: int) -> Iterator[Backend]:
    """The back end that `options` ask for. At most `most` simulations will be started on it."""
    pools = options.sized_pools()
    if options.backend == "ray":
        with open_ray(simulator, workplace, pools, options.address, options.wait_for_nodes, most) as backend:
            yield backend
        return
    slots = {name: pool.workers or 1 for name, pool in pools.items()}
    try:
        if options.backend == "virtual":
            durations = Durations.parse(options.durations or 1)
            yield VirtualBackend(
                simulator, workplace, options.workers or sum(slots.values()), durations, options.seed or 0
            )
        else:
            yield InlineBackend(simulator, workplace, pools)
    finally:
        release_guards()


def require_programs(simulator: Simulator, options: Options) -> None:
    """Check for the simulator's programs here, unless they need only be on a cluster's nodes."""
    if options.backend != "ray" or not (intended(options.address) or session.is_running()):
        simulator.require_programs()
    if options.backend == "inline" and sum(pool.workers or 1 for pool in options.sized_pools().values()) > 1:
        simulator.require_threads()


@contextlib.contextmanager
def snapshot(simulator: Simulator, run_folder: Path | None) -> Iterator[Simulator]:
    """The simulator with its inputs put aside, in the run's folder if there is one, since nodes may share that."""
    elsewhere = Path(tempfile.gettempdir(), f"swarmdist-inputs-{uuid.uuid4().hex}")
    folder = run_folder.absolute() / journal.INPUTS if run_folder else elsewhere
    shutil.rmtree(folder, ignore_errors=True)  # a killed run leaves it
    try:
        own = simulator.snapshot(folder)
        try:
            yield own
        finally:
            own.finished()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@stopping_on_signals(raise_interrupt)
def execute(
    problem: Problem,
    options: Options,
    on_progress: Callable[[Result], None] | None = None,
    inside: tuple[Simulator, Workplace] | None = None,
) -> Result:
    """Run or continue an optimisation. `inside` is for a run that is itself a task: its simulator, and where it is."""
    simulator, workplace = inside or (simulator_of(problem), Workplace())
    if options.budget == 0 and not (
        options.warm_start or options.results or (options.run_dir and options.run_dir.exists())
    ):
        raise InputError(
            "with 0 nothing is simulated, and there is nothing to judge. Give a warm start, or results.", ("budget",)
        )
    if not inside and options.budget != 0:
        require_programs(simulator, options)
    options.require_suited(problem)
    given = Given.read(problem, options)
    folder = options.run_dir
    if folder is None and not inside and simulator.keep:  # failures leave folders, which need a home
        folder = Path(tempfile.mkdtemp(prefix="swarmdist-run-"))
    with contextlib.ExitStack() as stack, blaming(options.algorithm):
        held, stated = stack.enter_context(holding(folder)), options
        if not inside:
            simulator = stack.enter_context(snapshot(simulator, folder))
        run = stack.enter_context(opened(problem, None if inside else simulator, options, given, held))
        recorder, options, statement, changed, steered, size = run
        ledger, screen, result = recorder.ledger, recorder.screen, Result(recorder.ledger, folder, live=True)
        if size and options.budget and options.budget < size:
            log.warning(
                "The budget of %d may end this parameter study before its %d simulations.", options.budget, size
            )
        if folder:
            doing = f"Continuing after {ledger.started:,} simulations" if ledger.started else "Starting"
            log.info("%s with %s and seed %d, in %s", doing, options.algorithm.name, options.seed, folder)
        for name, (_, value) in steered.items():
            flag = f"--{name.replace('_', '-')}"
            log.log(
                logging.INFO if value else logging.WARNING,
                "`swarmdist set` gave this run %s %s, which still holds. To override that, give %s a new value.",
                flag,
                f"{value:.10g}",
                flag,
            )
        limits = stops.Stops(
            ledger, screen, math.inf if inside or options.backend == "virtual" else stops.job_seconds_left()
        )
        if not inside and is_unhandled("SIGUSR1"):
            stack.enter_context(stopping_on_signals(limits.take_notice, ["SIGUSR1"]))
        reason = limits.at_once(recorder.time) or limits.no_more()
        try:
            if reason is None:
                work = folder.absolute() / journal.WORK if folder and simulator.keep else workplace.work
                workplace = replace(workplace, work=work, run_seed=options.seed or 0)
                most = options.budget - ledger.started if options.budget else 2**62
                backend = stack.enter_context(open_backend(simulator, options, workplace, most))
                screen.begin(min(sum(backend.slots().values()), options.workers or 2**62))
                outages, shapes = resume.recall(recorder, simulator), ShapeCheck(recorder, simulator)
                warm_start(recorder, given, statement, options.accept_changes, shapes)
                on_turn = on_progress and partial(on_progress, result)
                steering = Steering(recorder, limits, backend, folder, stated) if folder else None
                loop = Loop(recorder, backend, options, limits, steering, outages, on_turn, shapes.review)
                stack.enter_context(stopping_on_signals(loop.interrupt))
                reason = loop.run()
                shapes.close()
            elif options.budget == 0 or (ledger.simulations and (changed or ledger.warnings)):  # verdicts may be others
                screen.begin(workers=1)
                resume.recall(recorder, simulator)
                if options.budget == 0:
                    warm_start(recorder, given, statement, options.accept_changes, ShapeCheck(recorder, simulator))
        except KeyboardInterrupt:
            reason = "interrupted"
        except Stop:
            reason = "stopped"
        except Exception as error:
            recorder.stop("error", str(error) or type(error).__name__)
            raise
        recorder.stop(reason, limits.message(reason))
        return result
