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
    """Return the address of the cluster to join, or None for no cluster. A Ray job belongs on its own."""
    if address:
        return address
    return "auto" if JOB_VARIABLE in os.environ else None


def _automatic_address() -> str:
    """Return the cluster that RAY_ADDRESS names, or else the one that `ray start` has left on this machine."""
    stated = os.environ.get("RAY_ADDRESS", "").strip()
    if stated not in ("", "auto") and not stated.startswith("http"):  # that would be the dashboard's, for jobs
        return stated
    for folder in (os.environ.get("RAY_TMPDIR"), os.environ.get("TMPDIR"), "/tmp"):
        if folder:
            with contextlib.suppress(OSError):
                return Path(folder, "ray", "ray_current_cluster").read_text().strip()
    raise InputError("'auto' finds no cluster: RAY_ADDRESS is not set, and `ray start` has left none. Give HOST:PORT.")


def route_to(address: str) -> tuple[str, str]:
    """Return the head's address, and this machine's IP on the way there.

    It fails quickly where Ray would retry for minutes.
    """
    if address == "auto":
        address = _automatic_address()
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


def local_node(node_ips: Collection[str], routed: str) -> str:
    """Return which of the nodes' IPs is this machine's. It is not the `routed` one if the head is "localhost"."""
    if routed in node_ips:
        return routed
    local_ips = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    for ip in node_ips:
        if ip in local_ips:
            return ip
    return routed


def job_environment(client: Any) -> dict[str, str | None]:
    """Return the change to the environment that drops a job's working folder, if the cluster no longer has it.

    Workers get our own copy of the files anyway.
    """
    with contextlib.suppress(KeyError, ValueError, TypeError):
        job = json.loads(os.environ[JOB_VARIABLE])
        package = job["runtime_env"]["working_dir"]
        if package.startswith("gcs://") and not client.internal_kv_exists(package.encode(), None, CONNECT_SECONDS):
            del job["runtime_env"]["working_dir"]
            return {JOB_VARIABLE: json.dumps(job)}
    return {}
