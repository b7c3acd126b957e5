"""Starting an embedded Ray that talks to loopback only, or joining a cluster."""

import atexit
import contextlib
import inspect
import ipaddress
import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from swarmdist.backends.ray.address import (
    CONNECT_SECONDS,
    JOB_VARIABLE,
    NO_CLIENT,
    job_environment,
    local_node,
    route_to,
)
from swarmdist.errors import InputError

_LOOPBACK_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # despite its name, 0 keeps Linux on loopback too
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",  # one report is posted even when they are off, so spoil its address
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the current folder
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_gcs_rpc_server_reconnect_timeout_s": "2000000",  # or Ray ends this process a minute after its head
}
_MAX_TEMP_PATH = 40  # Ray adds some 64 bytes to it, and a socket's path holds 107
_SHUTDOWN_SECONDS = 3.0  # for leaving a cluster whose head is lost
_TRACED = ("2.61",)  # the versions whose every connection has been seen to stay on loopback
# An embedded Ray has no dashboard, autoscaler or log to forward. Each daemon costs a second, and the first is the one
# that would ask the clouds' metadata services.
_UNUSED_DAEMONS = ("start_api_server", "start_monitor", "start_log_monitor")

_abandoned = threading.Event()
_embedded: list[Path] = []  # the scratch folder of the embedded Ray, while there is one
_leaving: list[threading.Thread] = []  # shutdowns that wait on a lost head, perhaps for ever


def set_environment(values: Mapping[str, str | None]) -> None:
    """Set variables of this process. None removes one."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def _environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set variables of this process for a while."""
    before = {name: os.environ.get(name) for name in values}
    set_environment(values)
    try:
        yield
    finally:
        set_environment(before)


@contextlib.contextmanager
def _patched(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute for a while."""
    before = getattr(owner, name, None)  # older versions lack some
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def is_running() -> bool:
    """Return whether the caller has already started Ray. It does not import Ray."""
    if "ray" not in sys.modules:
        return False
    ray = sys.modules["ray"]
    if ray.util.client.ray.is_connected():
        raise InputError(NO_CLIENT)
    return bool(ray.is_initialized())


def abandon() -> None:
    """Give up a lost head: Ray's shutdown will not wait for it. An embedded Ray's workers are ended at once."""
    _abandoned.set()
    for scratch in _embedded:
        _kill(_started_in(scratch))


def is_stuck() -> bool:
    """Return whether Ray's threads still wait on a lost head. They cannot be ended, and rule out another Ray."""
    return any(thread.is_alive() for thread in _leaving)


def _shut_down(ray: Any) -> None:
    if _abandoned.is_set():
        atexit.unregister(ray.shutdown)
        thread = threading.Thread(target=ray.shutdown, daemon=True)
        _leaving.append(thread)
        thread.start()
        thread.join(_SHUTDOWN_SECONDS)
    elif "wait_for_processes" in inspect.signature(ray.shutdown).parameters:
        ray.shutdown(wait_for_processes=True)
    else:
        ray.shutdown()
    if not is_stuck():  # those threads abort the process if they find no token
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


def _restore_config(ray: Any) -> None:
    """Have Ray read its settings from the environment again, unless its threads are still using them."""
    if not is_stuck():
        ray._config.initialize("")


@contextlib.contextmanager
def _networking(ray: Any, ip: str) -> Iterator[None]:
    """Have Ray take `ip` for this machine's address, which it would otherwise find by way of a public one."""
    clustered = not ipaddress.ip_address(ip).is_loopback
    with (
        _environment({_LOOPBACK_SWITCH: str(int(clustered))}),
        _patched(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", clustered),
        _patched(ray._private.services, "node_ip_address_from_perspective", lambda *_: ip),
    ):
        yield


@contextlib.contextmanager
def _driver(environment: Mapping[str, str | None]) -> Iterator[Any]:
    """Yield the `ray` module, set up for one `init`. Afterwards Ray is shut down and the process is as it was."""
    if is_stuck():
        raise InputError("Ray cannot be started again in a process that has lost a head node. Resume in a new one.")
    with contextlib.ExitStack() as stack:
        logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)  # it asks a notebook for ipywidgets
        # Imported before the loopback switch is set, so that a Ray that the caller starts later is not bound by it.
        with _environment(_QUIET):
            import ray
            from ray._private import ray_constants
        stack.callback(_restore_config, ray)
        stack.enter_context(_environment({**_QUIET, **environment}))
        ray._config.initialize("")  # older versions read the environment only once, and would send no token
        stack.enter_context(_patched(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # Ray would print pages of a dead node's log. The journal has the cause of each lost attempt.
        stack.enter_context(_patched(ray._private.worker, "print_to_stdstream", lambda *_, **__: None))
        stack.enter_context(_patched(sys, "excepthook", sys.excepthook))  # Ray replaces it
        # Ray's own handler would turn SIGTERM into an abrupt exit.
        stack.enter_context(_patched(ray._private.utils, "set_sigterm_handler", lambda handler: None))
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
        _abandoned.clear()
        stack.callback(_shut_down, ray)
        yield ray


def _started_in(scratch: Path) -> list[psutil.Process]:
    """Return an embedded Ray's daemons and all below them. Its shutdown misses those that are still starting."""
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


def _require_traced(version: str) -> None:
    if version.rpartition(".")[0] not in _TRACED:
        raise InputError(
            f"Ray {version} can join a cluster, but an embedded one is known to stay on loopback only "
            f"with {' or '.join(_TRACED)}. Give --address or --backend inline, or install Ray {_TRACED[-1]}."
        )


@contextlib.contextmanager
def embedded(cpus: int, gpus: bool, workers: int) -> Iterator[Path]:
    """Start a private Ray on this machine, and yield its scratch folder. `cpus` may exceed the cores."""
    is_short_enough = len(tempfile.gettempdir()) + len("/sd-12345678") <= _MAX_TEMP_PATH
    scratch = Path(tempfile.mkdtemp(prefix="sd-", dir=None if is_short_enough else "/tmp"))
    # Ray asks the clouds' metadata services who it is, even with usage reports off, unless its home has this file.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    niceness = os.nice(0) if hasattr(os, "nice") else 0
    environment = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ADDRESS": None,
        JOB_VARIABLE: None,
        "RAY_worker_niceness": str(niceness),  # Ray's own 15 starves simulations
    }
    try:
        with contextlib.ExitStack() as stack:
            # The stack unwinds backwards: the daemons are listed, Ray is shut down, and what is left is killed.
            stragglers: list[psutil.Process] = []
            stack.callback(_kill, stragglers)
            ray = stack.enter_context(_driver(environment))
            _require_traced(ray.__version__)
            stack.enter_context(_networking(ray, "127.0.0.1"))
            stack.callback(lambda: stragglers.extend(_started_in(scratch)))
            _embedded.append(scratch)
            stack.callback(_embedded.clear)
            from ray._private.node import Node

            for starter in _UNUSED_DAEMONS:
                stack.enter_context(_patched(Node, starter, lambda *_, **__: None))
            with _environment({"HOME": str(scratch), "PYTHONUSERBASE": site.getuserbase()}):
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


def _auth_mode() -> str:
    """Return Ray's mode of authentication: the one that the user has set, or else by token if there is one."""
    if "RAY_AUTH_MODE" in os.environ:
        return os.environ["RAY_AUTH_MODE"]
    if os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH"):
        return "token"
    return "token" if (Path.home() / ".ray" / "auth_token").exists() else "disabled"


def _with_host(address: str, ip: str) -> str:
    """Return HOST:PORT with an IP in place of the host."""
    port = address.rpartition(":")[2]
    is_ipv6 = ":" in ip
    return f"[{ip}]:{port}" if is_ipv6 else f"{ip}:{port}"


@contextlib.contextmanager
def joined(stated: str) -> Iterator[None]:
    """Connect to a cluster. The token comes from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token."""
    address, routed = route_to(stated)
    with _driver({"RAY_AUTH_MODE": _auth_mode()}) as ray, contextlib.ExitStack() as stack:
        try:
            # Requests with a deadline, which tell a wrong token or another service from a cluster.
            with _patched(ray._private.ray_constants, "GCS_SERVER_REQUEST_TIMEOUT_SECONDS", CONNECT_SECONDS):
                client = ray._raylet.GcsClient(address=address)
                nodes = client.get_all_node_info(timeout=CONNECT_SECONDS).values()
            node_ips = [node.node_manager_address for node in nodes if node.state == node.ALIVE]
            ip = local_node(node_ips, routed)
            if ipaddress.ip_address(routed).is_loopback:  # or Ray would find the machine's address by a public one
                address = _with_host(address, ip)
            stack.enter_context(_networking(ray, ip))
            with _environment(job_environment(client)):
                del client
                ray.init(address=address, _node_ip_address=ip, log_to_driver=False, logging_level=logging.ERROR)
        except (ray.exceptions.RayError, OSError, RuntimeError, ValueError) as error:
            raise InputError(_explain(address, error)) from None
        yield


def _explain(address: str, error: Exception) -> str:
    """Return a message for one of Ray's errors in joining. They have no types that tell the causes apart."""
    text = " ".join(str(error).split())
    if "auth" in f"{type(error).__name__} {text}".lower():
        return (
            f"the cluster at {address} refused the token, or none was found. Set RAY_AUTH_TOKEN to the cluster's "
            "token, which is in ~/.ray/auth_token on its head node unless it was given one."
        )
    if "version mismatch" in text.lower():
        return f"{text} Install the cluster's versions of Ray and Python here, down to the patch level."
    return f"cannot join a Ray cluster at {address}: {text[:300]} Check that this is the head node's Ray port."
