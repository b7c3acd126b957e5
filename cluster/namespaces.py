"""Network namespaces that are joined to each other, and have no route to anywhere else. It needs root and iproute2."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

NEAR, FAR = f"swarmdist-near-{os.getpid()}", f"swarmdist-far-{os.getpid()}"
ADDRESSES = {NEAR: "10.77.0.1", FAR: "10.77.0.2"}


def ip(arguments: str) -> str:
    return subprocess.run(["ip", *arguments.split()], check=True, stdout=subprocess.PIPE, text=True).stdout


def inside(namespace: str) -> list[str]:
    return ["ip", "netns", "exec", namespace]


def kill_all_in(namespace: str) -> None:
    for pid in ip(f"netns pids {namespace}").split():
        with contextlib.suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)


@contextlib.contextmanager
def network() -> Iterator[None]:
    """`NEAR` and `FAR`, with a link called `wire`. Whatever still runs in them at the end is killed."""
    with contextlib.ExitStack() as stack:
        for namespace in ADDRESSES:
            ip(f"netns add {namespace}")
            stack.callback(ip, f"netns delete {namespace}")
            stack.callback(kill_all_in, namespace)
        ip(f"-n {NEAR} link add wire type veth peer name wire netns {FAR}")
        for namespace, address in ADDRESSES.items():
            ip(f"-n {namespace} addr add {address}/24 dev wire")
            ip(f"-n {namespace} link set lo up")
            ip(f"-n {namespace} link set wire up")
        yield


def wait_for(condition: Callable[[], object], what: str, seconds: float = 180) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.2)
