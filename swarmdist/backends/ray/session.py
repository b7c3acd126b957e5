"""Starting an embedded Ray that talks to loopback only, or joining a cluster."""

import contextlib
import ipaddress
import logging
import os
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from swarmdist.errors import InputError

_LOOPBACK_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, 0 keeps Linux on loopback too
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",  # one report is posted even when they are off, so spoil its address
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the current folder
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_MAX_TEMP_PATH = 40  # Ray adds some 64 bytes to it, and a socket's path holds 107
_CONNECT_SECONDS = 5.0


@contextlib.contextmanager
def _environment(values: Mapping[str, str | None]) -> Iterator[None]:
    def assign(assignments: Mapping[str, str | None]) -> None:
        for name, value in assignments.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)


@contextlib.contextmanager
def _patched(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def is_running() -> bool:
    """Whether the caller has already started Ray."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def _driver(environment: Mapping[str, str | None], loopback: bool) -> Iterator[Any]:
    """The `ray` module, set up for one `init`. Afterwards Ray is shut down and the process is as it was."""
    with contextlib.ExitStack() as stack:
        # Imported before the loopback switch is set, so that a Ray that the caller starts later is not bound by it.
        with _environment(_QUIET):
            import ray
            from ray._private import ray_constants
        stack.enter_context(_environment({**_QUIET, _LOOPBACK_SWITCH: str(int(not loopback)), **environment}))
        stack.enter_context(_patched(ray_constants, "ENABLE_RAY_CLUSTER", not loopback))
        stack.enter_context(_patched(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # Ray would print pages of a dead node's log. The journal has the cause of each lost attempt.
        stack.enter_context(_patched(ray._private.worker, "print_to_stdstream", lambda *_, **__: None))
        stack.enter_context(_patched(sys, "excepthook", sys.excepthook))
        # Ray's own handler would turn SIGTERM into an abrupt exit.
        stack.enter_context(_patched(ray._private.utils, "set_sigterm_handler", lambda handler: None))
        tokens = ray._raylet.AuthenticationTokenLoader.instance()
        tokens.reset_cache()
        stack.callback(tokens.reset_cache)
        stack.callback(ray.shutdown, wait_for_processes=True)
        yield ray


def _started_in(scratch: Path) -> list[psutil.Process]:
    """An embedded Ray's daemons and all below them. Its own shutdown misses those that are still starting."""
    found = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if str(scratch) in " ".join(child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


@contextlib.contextmanager
def embedded(cpus: int, gpus: bool, workers: int) -> Iterator[Path]:
    """A private Ray on this machine, and its scratch folder. `cpus` may exceed the cores."""
    short = len(tempfile.gettempdir()) + 12 <= _MAX_TEMP_PATH
    scratch = Path(tempfile.mkdtemp(prefix="sd-", dir=None if short else "/tmp"))
    # Ray asks the clouds' metadata services who it is, even with usage reports off, unless its home has this file.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    secret = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_ADDRESS": None}
    try:
        with contextlib.ExitStack() as stack:
            stragglers: list[psutil.Process] = []
            stack.callback(_kill, stragglers)
            ray = stack.enter_context(_driver(secret, loopback=True))
            stack.callback(lambda: stragglers.extend(_started_in(scratch)))
            from ray._private.node import Node

            # The API server is the process that would ask. Nothing here needs it, and it costs a second.
            no_server = _patched(Node, "start_api_server", lambda *_, **__: None)
            user_site = os.environ.get("PYTHONUSERBASE") or str(Path.home() / ".local")
            with no_server, _environment({"HOME": str(scratch), "PYTHONUSERBASE": user_site}):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=None if gpus else 0,
                    resources={"TPU": 0},
                    include_dashboard=False,
                    object_store_memory=80 * 2**20,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    _temp_dir=str(scratch),
                    _system_config={"num_workers_soft_limit": max(workers, cpus)},  # or idle workers are killed
                )
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _route_to(address: str) -> str:
    """This machine's own address on the way to a head node. Fails quickly where Ray would retry for minutes."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"'{address}' is not the HOST:PORT of a head node. Write it as `ray start` printed it.")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=_CONNECT_SECONDS) as connection:
            return str(connection.getsockname()[0])
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error}). Check the address, and that the head node is running."
        ) from None


@contextlib.contextmanager
def joined(address: str) -> Iterator[None]:
    """A connection to a cluster. The token comes from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token."""
    own = _route_to(address)
    loopback = ipaddress.ip_address(own).is_loopback
    has_token = any(map(os.environ.get, ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH")))
    has_token = has_token or (Path.home() / ".ray" / "auth_token").exists()
    mode = os.environ.get("RAY_AUTH_MODE", "token" if has_token else "disabled")
    with _driver({"RAY_AUTH_MODE": mode}, loopback) as ray:
        try:
            _greet(ray, address)
            ray.init(address=address, _node_ip_address=own, log_to_driver=False, logging_level=logging.ERROR)
        except (ray.exceptions.RayError, OSError, RuntimeError, ValueError) as error:
            raise InputError(_explain(address, error)) from None
        yield


def _greet(ray: Any, address: str) -> None:
    """One request with a deadline, which tells a wrong token or another service from a cluster."""
    with _patched(ray._private.ray_constants, "GCS_SERVER_REQUEST_TIMEOUT_SECONDS", _CONNECT_SECONDS):
        ray._raylet.GcsClient(address=address).get_all_node_info(timeout=_CONNECT_SECONDS)


def _explain(address: str, error: Exception) -> str:
    text = " ".join(str(error).split())
    if "auth" in f"{type(error).__name__} {text}".lower():
        return (
            f"the cluster at {address} refused the token, or none was found. Set RAY_AUTH_TOKEN to the cluster's "
            "token, which is in ~/.ray/auth_token on its head node unless it was given one."
        )
    if "version mismatch" in text.lower():
        return f"{text} Install the cluster's versions of Ray and Python here, down to the patch level."
    return f"cannot join a Ray cluster at {address}: {text[:300]} Check that this is the head node's Ray port."
