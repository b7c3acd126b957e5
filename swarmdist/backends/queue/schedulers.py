"""Submitting, listing and cancelling jobs. pysqa knows each scheduler's commands, and reads their answers."""

import math
import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar

from swarmdist.backends.pools import Pool
from swarmdist.backends.slurm.allocation import without_allocation
from swarmdist.errors import shorten

_COMMAND_SECONDS = 60.0
# A user's defaults for these would hide jobs from the listing, spare them, or make a submission wait or multiply.
_UNWANTED = re.compile(r"SQUEUE_|SCANCEL_|SBATCH_(WAIT|ARRAY_INX)$|LSB_BJOBS_FORMAT$")


class SchedulerError(Exception):
    """A command has failed. The message is the scheduler's own."""


class Scheduler(ABC):
    """One kind of scheduler. A job's id is the number that it prints."""

    pysqa_name: ClassVar[str]
    time_limit: ClassVar[re.Pattern[str]]  # what it writes to the log of a job that has run out of time
    _listing_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        from pysqa.base.core import get_queue_commands  # it imports pandas, which is slow

        self._commands: Any = get_queue_commands(self.pysqa_name)

    @property
    def program(self) -> str:
        """The one that submits."""
        return str(self._commands.submit_job_command[0])

    @property
    def is_installed(self) -> bool:
        return shutil.which(self.program) is not None

    @abstractmethod
    def options(self, pool: Pool, name: str, log: Path, minutes: int | None) -> list[str]:
        """Those that ask for one simulation's job. It must not be run again by the scheduler itself."""

    def submit(self, script: str, pool: Pool, name: str, log: Path, minutes: int | None) -> str:
        """Submit a job, and return its id. The pool's own options come last, and so win."""
        command = [*self._commands.submit_job_command, *self.options(pool, name, log, minutes), *pool.queue_options]
        answer = _run(command, script, log.parent)
        try:
            return str(self._commands.get_job_id_from_output(answer.partition(";")[0]))  # a cluster's name may follow
        except (ValueError, IndexError):
            raise SchedulerError(f"{self.program} gave no job's id, but '{shorten(answer.strip(), 200)}'") from None

    def jobs(self, prefix: str) -> dict[str, str]:
        """Return the id of each job that is waiting or running, by its name, for the names that begin with `prefix`."""
        listing = self._ours(self._listing(), prefix)
        try:
            table = self._commands.convert_queue_status(listing)
        except (ValueError, IndexError) as error:
            raise SchedulerError(f"the list of jobs could not be read ({error})") from None
        return {row.jobname.strip(): str(row.jobid) for row in table.itertuples()}

    def _listing(self) -> str:
        return _run([*self._commands.get_queue_status_command, *self._listing_options])

    def _ours(self, listing: str, prefix: str) -> str:
        """Leave out other jobs, which may have any name, and so may be unreadable."""
        return "\n".join(line for line in listing.splitlines() if prefix in line)

    def cancel(self, jobs: Collection[str]) -> None:
        _run([*self._commands.delete_job_command, *jobs])


def _megabytes(pool: Pool) -> int:
    return math.ceil((pool.memory or 0) / 2**20)


class Slurm(Scheduler):
    pysqa_name = "SLURM"
    time_limit = re.compile(r"CANCELLED AT .* DUE TO TIME LIMIT")
    _listing_options = ("--me", "--all")

    def options(self, pool: Pool, name: str, log: Path, minutes: int | None) -> list[str]:
        output = str(log).replace("%", "%%")
        options = [f"--job-name={name}", f"--output={output}", "--no-requeue", "--export=ALL"]
        options += [f"--nodes={pool.nodes}", f"--ntasks-per-node={pool.threads}"]
        if pool.gpus:
            options.append(f"--gres=gpu:{pool.gpus:g}")
        if pool.memory:
            options.append(f"--mem={_megabytes(pool)}M")
        if minutes:
            options.append(f"--time={minutes}")
        return options


class Pbs(Scheduler):
    pysqa_name = "TORQUE"  # whose commands PBS Professional and OpenPBS share
    time_limit = re.compile(r"job killed: walltime")

    def options(self, pool: Pool, name: str, log: Path, minutes: int | None) -> list[str]:
        chunk = f"select={pool.nodes}:ncpus={pool.threads}:mpiprocs={pool.threads}"
        if pool.gpus:
            chunk += f":ngpus={pool.gpus:g}"
        if pool.memory:
            chunk += f":mem={_megabytes(pool)}mb"
        options = ["-N", name, "-o", str(log), "-j", "oe", "-r", "n", "-V", "-S", "/bin/sh", "-l", chunk]
        if pool.nodes > 1:
            options += ["-l", "place=scatter"]
        if minutes:
            options += ["-l", f"walltime={minutes // 60}:{minutes % 60:02d}:00"]
        return options

    def _ours(self, listing: str, prefix: str) -> str:
        records = re.split(r"^(?=Job Id:)", listing, flags=re.MULTILINE)
        return "".join(record for record in records if f"Job_Name = {prefix}" in record)


class Lsf(Scheduler):
    pysqa_name = "LSF"
    time_limit = re.compile(r"TERM_RUNLIMIT")
    # Its own columns shorten a name, and leave out the host of a job that waits.
    _listing_options = ("-o", "jobid user stat queue from_host exec_host job_name")

    def options(self, pool: Pool, name: str, log: Path, minutes: int | None) -> list[str]:
        options = ["-J", name, "-o", str(log), "-rn", "-n", str(pool.nodes * pool.threads)]
        options += ["-R", f"span[ptile={pool.threads}]"]
        if pool.gpus:
            options += ["-gpu", f"num={pool.gpus:g}"]
        if pool.memory:
            options += ["-R", f"rusage[mem={_megabytes(pool)}MB/host]"]
        if minutes:
            options += ["-W", str(minutes)]
        return options

    def _listing(self) -> str:
        try:
            return super()._listing()
        except SchedulerError as error:
            if "No unfinished job found" in str(error):
                return ""
            raise

    def _ours(self, listing: str, prefix: str) -> str:
        return f"header\n{super()._ours(listing, prefix)}"


SCHEDULERS: dict[str, type[Scheduler]] = {"slurm": Slurm, "pbs": Pbs, "lsf": Lsf}


def _run(command: list[str], script: str = "", folder: Path | None = None) -> str:
    """Return what a scheduler's command prints. A job that it submits inherits nothing of this process's own job."""
    own_job = without_allocation(os.environ)
    environment = {name: text for name, text in os.environ.items() if name not in own_job and not _UNWANTED.match(name)}
    try:
        done = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not come between a submission and its answer
            check=False,
        )
    except OSError as error:
        raise SchedulerError(f"{command[0]} could not be started ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise SchedulerError(f"{command[0]} gave no answer in {_COMMAND_SECONDS:g} s") from None
    if done.returncode:
        raise SchedulerError(shorten(" ".join((done.stderr or done.stdout or command[0]).split()), 300))
    return done.stdout
