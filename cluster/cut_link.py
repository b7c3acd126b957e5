"""Cut the link to a node in mid-simulation, mend it later, then audit the run. Needs Linux, root and iproute2.

    python cluster/cut_link.py

The cluster lives in two network namespaces that have no route to anywhere else.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from local import Cluster
from witness import Witness

import swarmdist as sd

NEAR, FAR = f"swarmdist-near-{os.getpid()}", f"swarmdist-far-{os.getpid()}"
ADDRESSES = {NEAR: "10.77.0.1", FAR: "10.77.0.2"}


def ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True)


def inside(namespace: str) -> list[str]:
    return ["ip", "netns", "exec", namespace]


@contextlib.contextmanager
def network() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for namespace in ADDRESSES:
            ip(f"netns add {namespace}")
            stack.callback(ip, f"netns delete {namespace}")
        ip(f"-n {NEAR} link add wire type veth peer name wire netns {FAR}")
        for namespace, address in ADDRESSES.items():
            ip(f"-n {namespace} addr add {address}/24 dev wire")
            ip(f"-n {namespace} link set lo up")
            ip(f"-n {namespace} link set wire up")
        yield


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, network(), Cluster(ADDRESSES[NEAR], inside(NEAR)) as cluster:
        for namespace, address in ADDRESSES.items():
            cluster.add_node(ip=address, prefix=inside(namespace))
        witness = Witness(Path(folder), seconds=3)
        command = [*inside(NEAR), sys.executable, "-m", "swarmdist", "run", str(witness.study), "--budget", "14"]
        command += ["--run-dir", str(witness.run_dir), "--address", cluster.address]
        with subprocess.Popen(command, env=os.environ | {"RAY_AUTH_TOKEN": cluster.token}) as coordinator:
            try:
                wait_for(lambda: len(witness.calls()) >= 4, "simulations on both nodes")
                time.sleep(0.5)
                ip(f"-n {FAR} link set wire down")
                cut = time.monotonic()
                wait_for(lambda: sd.load(witness.run_dir).counts.lost, "the attempt to be written off")
                print(f"The attempt was written off {time.monotonic() - cut:.0f} s after the cut.")
                ip(f"-n {FAR} link set wire up")  # its result, long finished, can now arrive late
                coordinator.wait(timeout=120)
            finally:
                coordinator.kill()
        result = sd.load(witness.run_dir)
        faults = witness.audit() + [f"{process} was left running" for process in witness.survivors(patience=10)]
        solved = [s.x for s in result.simulations if s.status == "ok"]
        faults += [f"attempt {s.id} was not retried" for s in result.simulations if s.x not in solved]
        faults += [f"{len(witness.calls())} calls, {result.counts}"] * (len(witness.calls()) != result.counts.started)
    print("\n".join(faults) or "The attempt was counted once and retried, and no process is left.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
