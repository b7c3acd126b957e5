"""Audit runs on a real SLURM of two nodes. It needs root, and Debian's slurm-wlm, iproute2 and libopenmpi-dev.

    python cluster/real_slurm.py [queue] [allocation] [submitted] [node]

The nodes are network namespaces that have no route to anywhere else.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from namespaces import wait_for
from two_node_slurm import Slurm, two_node_slurm

import swarmdist as sd

_SBATCH = str(Path(__file__).with_name("slurm.sbatch").absolute())
# Each rank prints its node.
_MPI_PROGRAM = """
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>
int main(int count, char **words) {
    char node[64];
    int ranks;
    MPI_Init(&count, &words);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    gethostname(node, sizeof node);
    printf("one of %d on %s\\n", ranks, node);
    return MPI_Finalize();
}
"""
_STUDY = """
minimize = "y"
[variables]
a = {{ low = 0, high = 1 }}
[simulator]
command = ["sh", "solver.sh", "{{{{ a }}}}", "{{{{ restarted }}}}", "{{{{ cpus }}}}"]
env = {{ HERE = "{folder}", RANKS = "{ranks}" }}
outputs.y = {{}}
keep = "all"
{more}
[run]
algorithm = "random"
confirm = false
"""

Check = tuple[str, bool]


class Trial:
    """A study in a folder of its own. Its solver is a shell script, which logs each call."""

    def __init__(self, slurm: Slurm, name: str, solver: str, more: str = "") -> None:
        self.slurm = slurm
        self.folder = slurm.folder / name
        self.folder.mkdir()
        study = _STUDY.format(folder=self.folder, ranks=slurm.folder / "ranks", more=more)
        (self.folder / "study.toml").write_text(study)
        (self.folder / "solver.sh").write_text(
            f"set -e\necho $1 $2 $(hostname) >> $HERE/calls\n{solver}\necho y = $1\n"
        )
        (self.folder / "calls").touch()

    def calls(self) -> list[list[str]]:
        """The design, whether it was restarted, and the node."""
        return [line.split() for line in (self.folder / "calls").read_text().splitlines()]

    def start(self, *flags: str) -> subprocess.Popen[str]:
        command = ["swarmdist", "run", "study.toml", "--run-dir", "run", *flags]
        return self.slurm.start(*command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def submit(self, *options: str, budget: int) -> str:
        """Run it in an allocation, and return the job's id."""
        command = ["sbatch", "--parsable", *options, _SBATCH, "study.toml", "--budget", str(budget)]
        return self.slurm.run(*command, cwd=self.folder, env=self.slurm.environment | {"RUN_DIR": "run"})

    def result(self) -> sd.Result:
        return sd.load(self.folder / "run")

    def ranks(self, attempt: int, log: str) -> list[str]:
        path = self.folder / "run" / "work" / f"{attempt:06d}" / log
        return sorted(path.read_text().splitlines()) if path.exists() else []


def queue(slurm: Slurm) -> Iterator[Check]:
    """Jobs that span both nodes. The coordinator is killed, and meanwhile one job finishes and one is cancelled."""
    solver = "mpirun -np $3 $RANKS > ranks.log; echo half > state.rst; until [ -e $HERE/gate ]; do sleep 0.5; done"
    pool = 'restart = "*.rst"\ntimeout = 120\n[pools.main]\nqueue = "slurm"\nworkers = 3\nnodes = 2\ncpus = 2'
    trial = Trial(slurm, "queue", solver, pool)
    with trial.start("--budget", "5") as coordinator:
        wait_for(lambda: len(list(trial.folder.glob("run/work/*/state.rst"))) == 2, "two jobs to run")
        wait_for(lambda: "waiting in the queue" in str(trial.result()), "status to show the third job")
        coordinator.kill()
    yield "the jobs outlive the coordinator", len(slurm.queue()) == 3
    slurm.run("scancel", trial.result().ledger.jobs[1].id or "")
    wait_for(lambda: len(trial.calls()) == 3, "the third job to run")
    (trial.folder / "gate").touch()
    wait_for(lambda: not slurm.queue(), "the jobs to finish")
    yield "the same command resumes", trial.start("--budget", "5").wait() == 0
    result = trial.result()
    yield "five results, and one attempt cut short", (result.counts.ok, result.counts.started) == (5, 6)
    yield "only that one was simulated again, from its checkpoint", [call[1] for call in trial.calls()].count("1") == 1
    yield "nothing ran unjournalled", len(trial.calls()) == 6
    both = ["one of 4 on n1"] * 2 + ["one of 4 on n2"] * 2
    yield "two ranks ran on each node", all(trial.ranks(each.id, "ranks.log") == both for each in result.results)

    (trial.folder / "gate").unlink()
    with trial.start("--budget", "8"):
        wait_for(lambda: len(trial.calls()) == 8, "two more jobs to run")
        slurm.run("swarmdist", "cancel", "run", "7", cwd=trial.folder)
        wait_for(lambda: trial.result().simulations[6].status == "cancelled", "one simulation to be cancelled")
        slurm.run("swarmdist", "stop", "--now", "run", cwd=trial.folder)
    yield "cancel and stop --now leave no job", not slurm.queue() and not trial.result().counts.running


def allocation(slurm: Slurm) -> Iterator[Check]:
    """Four simulations at once in one job of two nodes, each of which starts ranks in three ways."""
    solver = """
    $RANKS > serial.log
    mpirun -np 2 $RANKS > mpirun.log
    srun sh -c 'hostname; touch $HERE/step.$SLURM_STEP_ID; until [ -e $HERE/gate ]; do sleep 0.5; done' > srun.log
    """
    trial = Trial(slurm, "allocation", solver, "[pools.main]\ncpus = 2")
    trial.submit("--nodes=2", "--cpus-per-task=4", budget=4)
    wait_for(lambda: len(list(trial.folder.glob("step.*"))) == 4 or not slurm.queue(), "four steps at once")
    (trial.folder / "gate").touch()
    wait_for(lambda: not slurm.queue(), "the job to end")
    results = trial.result().results
    yield "four steps ran at once, on both nodes", sorted(each.node for each in results) == ["n1", "n1", "n2", "n2"]
    for log, lines in (("serial", ["one of 1 on {}"]), ("mpirun", ["one of 2 on {}"] * 2), ("srun", ["{}"] * 2)):
        stay = [trial.ranks(each.id, f"{log}.log") == [line.format(each.node) for line in lines] for each in results]
        yield f"{log}: the ranks stay on their simulation's node", bool(stay) and all(stay)


def submitted(slurm: Slurm) -> Iterator[Check]:
    """A simulation submits a job of its own: from inside an allocation, and then one that outlasts its timeout."""
    solver = "sbatch --wait --nodes=2 --ntasks-per-node=2 --output=job.log --wrap 'mpirun $RANKS'"
    trial = Trial(slurm, "nested", solver)
    trial.submit("--nodes=1", budget=1)
    wait_for(lambda: not slurm.queue(), "the job to end")
    both = ["one of 4 on n1"] * 2 + ["one of 4 on n2"] * 2
    yield "a nested job has two ranks on each node", trial.ranks(1, "job.log") == both

    trial = Trial(slurm, "overdue", "sbatch --wait --wrap 'sleep 600'", "timeout = 3")
    trial.start("--backend", "inline", "--workers", "2", "--budget", "4").wait()
    wait_for(lambda: not slurm.run("squeue", "--noheader", "--states=completing"), "the jobs to end")
    yield "a timeout cancels the job that was submitted", trial.result().counts.timed_out == 4 and not slurm.queue()


def node(slurm: Slurm) -> Iterator[Check]:
    """One of an allocation's nodes fails."""
    solver = "echo half > state.rst; until [ -e $HERE/gate ]; do sleep 0.5; done"
    trial = Trial(slurm, "node", solver, 'restart = "*.rst"\n[pools.main]\ncpus = 1')
    trial.submit("--nodes=2", "--cpus-per-task=2", budget=4)
    wait_for(lambda: len(list(trial.folder.glob("run/work/*/state.rst"))) == 4, "four simulations")
    slurm.run("scontrol", "update", "nodename=n2", "state=down", "reason=trial")
    wait_for(lambda: trial.result().counts.lost >= 2, "two attempts to be lost")
    (trial.folder / "gate").touch()
    wait_for(lambda: not slurm.queue(), "the job to end")
    slurm.run("scontrol", "update", "nodename=n2", "state=resume")
    result = trial.result()
    yield "the job goes on, and the budget buys four results", (len(result.ledger.sessions), result.counts.ok) == (1, 4)
    yield "only that node's two were lost, and were restarted", len(result.ledger.restarted) == result.counts.lost == 2


def main() -> None:
    audits = {audit.__name__: audit for audit in (queue, allocation, submitted, node)}
    has_failed = False
    with tempfile.TemporaryDirectory() as folder, two_node_slurm(Path(folder)) as slurm:
        subprocess.run(["mpicc", "-x", "c", "-", "-o", f"{folder}/ranks"], input=_MPI_PROGRAM, text=True, check=True)
        for name in sys.argv[1:] or audits:
            for claim, holds in audits[name](slurm):
                print(f"{'ok    ' if holds else 'FAILED'} {name}: {claim}", flush=True)
                has_failed |= not holds
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
