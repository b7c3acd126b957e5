"""Finding a cluster's head, and this machine's own address among its nodes."""

import contextlib
import json
import os
import socket
from collections.abc import Collection
from pathlib import Path
from typing import Any

import psutil

from swarmdist.errors import InputError

JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # set for the entry point of a Ray job
CONNECT_SECONDS = 5.0
NO_CLIENT = (
    "Ray Client (ray://) cannot be used: it ends a run with the connection, and does not stream a task's messages. "
    "Run on one of the cluster's nodes with its HOST:PORT, or submit a Ray job."
)


def intended(address: str | None) -> str | None:
    """The cluster to join: a Ray job belongs on its own."""
    return address or ("auto" if JOB_VARIABLE in os.environ else None)


def _found() -> str:
    """The cluster that RAY_ADDRESS names, or else the one that `ray start` has left on this machine."""
    stated = os.environ.get("RAY_ADDRESS", "").strip()
    if stated not in ("", "auto") and not stated.startswith("http"):  # that would be the dashboard's, for jobs
        return stated
    for folder in filter(None, (os.environ.get("RAY_TMPDIR"), os.environ.get("TMPDIR"), "/tmp")):
        with contextlib.suppress(OSError):
            return Path(folder, "ray", "ray_current_cluster").read_text().strip()
    raise InputError("'auto' finds no cluster: RAY_ADDRESS is not set, and `ray start` has left none. Give HOST:PORT.")


def route_to(address: str) -> tuple[str, str]:
    """The head's address, and this machine's own on the way there. Fails quickly where Ray would retry for minutes."""
    address = _found() if address == "auto" else address
    host, _, port = address.rpartition(":")
    if address.startswith("ray://"):
        raise InputError(NO_CLIENT)
    if "://" in address or not host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"'{address}' is not the HOST:PORT of a head node. Write it as `ray start` printed it.")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=CONNECT_SECONDS) as connection:
            return address, str(connection.getsockname()[0])
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error}). Check the address, and that the head node is running."
        ) from None


def own_node(nodes: Collection[str], routed: str) -> str:
    """Of the nodes' addresses, this machine's. It is not the `routed` one if the head was given as localhost."""
    own = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    return routed if routed in nodes else next((node for node in nodes if node in own), routed)


def job_environment(client: Any) -> dict[str, str | None]:
    """A job's settings, less a working folder that the cluster no longer has. Workers get our own copy anyway."""
    with contextlib.suppress(KeyError, ValueError, TypeError):
        job = json.loads(os.environ[JOB_VARIABLE])
        package = job["runtime_env"]["working_dir"]
        if package.startswith("gcs://") and not client.internal_kv_exists(package.encode(), None, CONNECT_SECONDS):
            del job["runtime_env"]["working_dir"]
            return {JOB_VARIABLE: json.dumps(job)}
    return {}
