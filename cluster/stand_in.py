"""Stand-ins for the commands of SLURM, PBS and LSF. Their jobs are processes on this machine.

They take the options that swarmdist gives, and answer in the forms that the schedulers' manuals show. Each command is
this file, called under that name. It needs only the standard library, so that it starts at once.
"""

import contextlib
import fcntl
import json
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Job = dict[str, Any]
_COMMANDS = ("sbatch", "squeue", "scancel", "qsub", "qstat", "qdel", "bsub", "bjobs", "bkill")


class StandIn:
    """A scheduler whose state is in a folder. A file `held` there keeps jobs waiting, and `down` fails all commands."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.held = folder / "held"
        self.down = folder / "down"

    def install(self) -> str:
        """Write the commands, and return a PATH that has them."""
        (self.folder / "bin").mkdir(parents=True)
        for name in _COMMANDS:
            call = shlex.join([sys.executable, "-I", "-S", __file__, str(self.folder), name])
            (self.folder / "bin" / name).write_text(f'#!/bin/sh\nexec {call} "$@"\n')
            (self.folder / "bin" / name).chmod(0o755)
        return f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"

    @contextlib.contextmanager
    def _table(self) -> Iterator[list[Job]]:
        with (self.folder / "jobs.json").open("a+") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX)
            stream.seek(0)
            jobs = json.loads(stream.read() or "[]")
            yield jobs
            stream.truncate(0)
            json.dump(jobs, stream)

    def jobs(self) -> list[Job]:
        """All that were ever submitted."""
        with self._table() as jobs:
            return jobs

    def queue(self) -> list[Job]:
        """Those that wait or run."""
        return [job for job in self.jobs() if _is_alive(job["pid"])]

    def calls(self, command: str) -> int:
        return (self.folder / "calls").read_text().split().count(command)

    def end(self, job: Job, number: int = signal.SIGTERM) -> None:
        """Signal a job's processes, as a scheduler does."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job["pid"], number)

    def close(self) -> None:
        for job in self.queue():
            self.end(job, signal.SIGKILL)

    def submit(self, name: str, log: str, options: list[str]) -> int:
        script = sys.stdin.read()
        if "--account=none" in options:
            sys.exit("sbatch: error: Batch job submission failed: Invalid account or account/partition combination")
        wait = f"while [ -e {shlex.quote(str(self.held))} ]; do sleep 0.2; done\n"
        with self._table() as jobs, Path(log).open("a") as output:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            process = subprocess.Popen(["sh", "-c", wait + script], start_new_session=True, **streams)
            jobs.append({"id": 1001 + len(jobs), "name": name, "log": log, "options": options, "pid": process.pid})
            return int(jobs[-1]["id"])


def _is_alive(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def _after(flag: str, options: list[str]) -> str:
    return options[options.index(flag) + 1]


def _submit(scheduler: StandIn, command: str, options: list[str]) -> str:
    if command == "sbatch":
        stated = dict(option.partition("=")[::2] for option in options)
        return str(scheduler.submit(stated["--job-name"], stated["--output"].replace("%%", "%"), options))
    if command == "qsub":
        return f"{scheduler.submit(_after('-N', options), _after('-o', options), options)}.server"
    number = scheduler.submit(_after("-J", options), _after("-o", options), options)
    return f"Job <{number}> is submitted to default queue <normal>."


def _listing(command: str, jobs: list[Job], is_held: bool) -> str:
    """Another job of the user's is always there, with an awkward name."""
    jobs = [{"id": 7, "name": "a|b c"}, *jobs]
    if command == "squeue":
        return "\n".join(f"{job['id']}|user|{'PD' if is_held else 'R'}|{job['name']:>15}|/home" for job in jobs)
    if command == "bjobs":
        state = "PEND normal login -" if is_held else "RUN normal login 2*node1"
        rows = [f"{job['id']} user {state} {job['name']}" for job in jobs]
        return "\n".join(["JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME", *rows])
    return "\n".join(
        f"Job Id: {job['id']}.server\n    Job_Name = {job['name']}\n    Job_Owner = user@login\n"
        f"    job_state = {'Q' if is_held else 'R'}\n    queue = workq\n"
        "    Variable_List = PBS_O_HOME=/home,PBS_O_WORKDIR=/home,\n\tPBS_O_SYSTEM=Linux\n"
        for job in jobs
    )


def main() -> None:
    folder, command, *options = sys.argv[1:]
    scheduler = StandIn(Path(folder))
    with (scheduler.folder / "calls").open("a") as calls:
        print(command, file=calls)
    if scheduler.down.exists():
        sys.exit(f"{command}: error: Unable to contact the controller")
    if command in ("sbatch", "qsub", "bsub"):
        print(_submit(scheduler, command, options))
    elif command in ("squeue", "qstat", "bjobs"):
        print(_listing(command, scheduler.queue(), scheduler.held.exists()))
    else:
        for job in scheduler.queue():
            if str(job["id"]) in options:
                scheduler.end(job)


if __name__ == "__main__":
    main()
