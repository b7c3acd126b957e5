"""What a job runs: `python -m swarmdist.backends.queue.job ATTEMPT`, in the folder of the job files."""

import contextlib
import os
import signal
import socket
import sys
import time
import traceback
from dataclasses import replace
from pathlib import Path

from swarmdist.backends import main_module
from swarmdist.backends.attempts import Phase, run_attempt
from swarmdist.backends.base import cut_short
from swarmdist.backends.queue.job_files import RUNNING, WAITING, JobFiles, Order
from swarmdist.masking import Secrets
from swarmdist.problem.simulator import THREAD_VARIABLES, Outcome

_LAST_WORD_SECONDS = 1.0  # after a failure. A scheduler that ends a job signals the solver's steps first


class _Mark:
    """An empty file, whose name tells the run of this job's phase and node."""

    def __init__(self, files: JobFiles, attempt: int) -> None:
        host = socket.gethostname()
        self._running = files.path(attempt, f"{RUNNING}.{host}")
        self._waiting = files.path(attempt, f"{WAITING}.{host}")
        self._running.touch()
        self._is_waiting = False

    def enter(self, phase: Phase) -> None:
        if phase.is_waiting:
            self._running.rename(self._waiting)
        elif self._is_waiting:
            self._waiting.rename(self._running)
        self._is_waiting = phase.is_waiting


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _simulate(order: Order, mark: _Mark) -> Outcome:
    workplace = replace(order.workplace, worker_of=os.getppid())
    with contextlib.suppress(OSError):
        os.chdir(order.simulator.current_folder)
    sys.path[:0] = [str(workplace.locate(root)) for root in order.simulator.import_roots]
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(workplace.cpus // workplace.job_nodes)))
    try:
        simulator = main_module.loads(order.simulator.pickled.read_bytes(), workplace)
        simulator.load(workplace)
    except (Exception, SystemExit) as error:
        cause = f"the simulator could not be set up on this node: {type(error).__name__}: {error}"
        failure = Outcome("failed", cause=cause, log=traceback.format_exc())
        failure.mask(Secrets())
        return failure
    outcome = run_attempt(simulator, order.task, workplace, mark.enter)
    if outcome.status != "ok" or outcome.faults:
        time.sleep(_LAST_WORD_SECONDS)
    return outcome


def main() -> None:
    attempt = int(sys.argv[1])
    files = JobFiles(Path.cwd())
    if files.survey()[attempt].node:  # the scheduler has started it again. The run gives that a new attempt
        return
    mark = _Mark(files, attempt)
    try:
        signal.signal(signal.SIGTERM, _interrupt)
        outcome = _simulate(files.take(attempt), mark)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except KeyboardInterrupt:
        outcome = cut_short("its job was ended while it ran")
    files.report(attempt, outcome)
    sys.stdout.flush()
    os._exit(0)  # a function's threads must not hold the nodes


if __name__ == "__main__":
    main()
