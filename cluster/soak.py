"""Kill the coordinator at random moments, beside a bad node. Now and then kill a node or the head, or fill the disk.
Meanwhile, steer the run with random commands. The simulator writes checkpoints, and has too few licence seats.

With --queue each simulation is a job of a stand-in for SLURM, and it is jobs that are killed and pre-empted.

It needs Linux, and mounts that disk in a namespace of its own.

python cluster/soak.py [--kills 50] [--commands 200] [--seed 0] [--queue]
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from helm import Helm
from local import Cluster, RayNode
from stand_in import StandIn
from witness import Witness

import swarmdist as sd

_HEAD_EVERY, _NODE_EVERY, _DISK_EVERY = 12, 8, 6
_INSIDE = "SOAK_HAS_NAMESPACE"


def _populate(stack: contextlib.ExitStack) -> tuple[Cluster, list[RayNode]]:
    """A new cluster, and its sound nodes."""
    cluster = stack.enter_context(Cluster())
    cluster.add_node(1, environment={"BAD_NODE": "1"})
    return cluster, [cluster.add_node(2), cluster.add_node(2)]


def _fill_disk(witness: Witness, coordinator: subprocess.Popen[bytes]) -> list[str]:
    """Keep it full until the run has stopped by itself."""
    filler, deadline = witness.run_dir.parent / "filler", time.monotonic() + 60
    while coordinator.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), filler.open("ab", buffering=0) as stream:
            while stream.write(bytes(2**16)):
                pass
        time.sleep(0.05)
    filler.unlink(missing_ok=True)
    return [f"on a full disk the run ended with code {coordinator.poll()}"] * (coordinator.poll() != 2)


def _lost_results(witness: Witness, results: dict[int, float | None], kill: int) -> list[str]:
    """Hold the journal against the `results` that it had at the last kill, and bring those up to date."""
    now = {s.id: s.objective for s in sd.load(witness.run_dir).simulations if s.status == "ok"}
    lost = [f"result {n} was lost at kill {kill}" for n in results if now.get(n) != results[n]]
    results |= now
    print(f"kill {kill}: {len(results)} results", flush=True)
    return lost


def soak_queue(
    kills: int, commands: int, rng: random.Random, witness: Witness, stack: contextlib.ExitStack
) -> list[str]:
    scheduler = StandIn(witness.study.parent / "scheduler")
    os.environ["PATH"] = scheduler.install()
    stack.callback(scheduler.close)

    def start(budget: int, workers: int) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "swarmdist", "run", str(witness.study), "--run-dir", str(witness.run_dir)]
        command += ["--seed", "0", "--budget", str(budget), "--workers", str(workers)]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    results: dict[int, float | None] = {}
    faults, helm, struck = [], Helm(witness, rng), set()
    for kill in range(1, kills + 1):
        submitted = len(scheduler.jobs())
        with start(100000, 5 + kill % 4) as coordinator:
            while kill % 5 and len(scheduler.jobs()) == submitted and coordinator.poll() is None:
                time.sleep(0.01)
            if kill % 4:  # the other kills fall among the submissions
                for _ in range(commands // kills):
                    helm.send().wait()
                time.sleep(rng.uniform(0, 2.5))
            if jobs := scheduler.queue():
                struck.add(jobs[0]["name"])
                scheduler.end(jobs[0], rng.choice([signal.SIGTERM, signal.SIGKILL]))
            coordinator.kill()
        faults += _lost_results(witness, results, kill)
    budget = sd.load(witness.run_dir).counts.started + 10 + len(helm.added)
    faults += ["the last start failed"] * bool(start(budget, 4).wait())
    result = sd.load(witness.run_dir)
    spared = [int(job["name"][-7:]) for job in scheduler.jobs() if job["name"] not in struck]
    faults += [f"the job of attempt {n} gave no result" for n in spared if result.simulations[n - 1].status != "ok"]
    faults += [f"{process} was left running" for process in witness.survivors(patience=30)]
    faults += [f"job {job['id']} was left" for job in scheduler.queue()]
    return faults + witness.audit() + helm.audit()


def soak(kills: int, commands: int, rng: random.Random, witness: Witness, stack: contextlib.ExitStack) -> list[str]:
    cluster, nodes = _populate(stack)

    def start(*arguments: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "swarmdist", "run", str(witness.study), "--run-dir", str(witness.run_dir)]
        command += ["--address", cluster.address, "--seed", "0", *arguments]
        return subprocess.Popen(command, env=os.environ | {"RAY_AUTH_TOKEN": cluster.token}, stderr=subprocess.DEVNULL)

    results: dict[int, float | None] = {}
    faults, helm = [], Helm(witness, rng)
    for kill in range(1, kills + 1):
        calls, heads_turn = len(witness.calls()), kill % _HEAD_EVERY == 2
        with start(
            "--budget", "100000", "--workers", str(5 + kill % 4), "--algorithm", rng.choice(["guided", "sf", "clpso"])
        ) as coordinator:
            # Most kills fall while simulations run; the others while it starts, reads the journal or joins.
            while (kill % 5 or heads_turn) and len(witness.calls()) == calls and coordinator.poll() is None:
                time.sleep(0.05)
            if kill % _NODE_EVERY == 1:
                nodes.pop(rng.randrange(2)).kill()
                nodes.append(cluster.add_node(2))
            for _ in range(-(-commands // kills) - 1):
                helm.send().wait()
            helm.send(may_stop=not heads_turn and kill % _DISK_EVERY != 3)  # this one races with the kill
            time.sleep(rng.uniform(0, 2.5))
            if coordinator.poll() is not None and sd.load(witness.run_dir).stop != "stopped":
                faults.append(f"the coordinator ended by itself before kill {kill}")
            if heads_turn:
                cluster.nodes[0].kill()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    coordinator.wait(90)
                faults += [f"kill {kill} of the head was not recorded"] * (sd.load(witness.run_dir).stop != "head_lost")
                stack.close()
                cluster, nodes = _populate(stack)
            elif kill % _DISK_EVERY == 3:
                helm.go_on()
                faults += _fill_disk(witness, coordinator)
            coordinator.kill()
        helm.wait()
        faults += _lost_results(witness, results, kill)
    budget = sd.load(witness.run_dir).counts.started + 20
    faults += ["the last start failed"] * bool(
        start("--budget", str(budget + len(helm.added)), "--workers", "4").wait()
    )
    faults += ["the bad node was never named"] * ("set aside" not in str(sd.load(witness.run_dir).warnings))
    faults += [f"{process} was left running" for process in witness.survivors(patience=30)]
    return faults + witness.audit() + helm.audit()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--commands", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--queue", action="store_true")
    arguments = parser.parse_args()
    if _INSIDE not in os.environ:
        user = [] if os.geteuid() == 0 else ["--map-root-user"]
        os.execvpe("unshare", ["unshare", "--mount", *user, sys.executable, *sys.argv], os.environ | {_INSIDE: "1"})
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as disk, contextlib.ExitStack() as stack:
        witness = Witness(Path(folder), seconds=3 if arguments.queue else 0.6, uses_queue=arguments.queue)
        witness.run_dir.parent.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=30m", "none", witness.run_dir.parent], check=True)
        disk.callback(subprocess.run, ["umount", witness.run_dir.parent])
        chosen = soak_queue if arguments.queue else soak
        faults = chosen(arguments.kills, arguments.commands, random.Random(arguments.seed), witness, stack)
        result = sd.load(witness.run_dir)
        restarted, refused = len(result.ledger.restarted), witness.refusals()
        print(f"{result.counts.started} attempts, {restarted} from a checkpoint; {refused} refusals of a seat")
        faults += ["no attempt was restarted, or none was refused"] * (not restarted or not refused)
    print(
        "\n".join(faults)
        or "No result was lost, wrong or simulated again, the counts add up, and no process or job is left."
    )
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
