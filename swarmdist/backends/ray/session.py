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

from swarmdist.backends.ray.address import CONNECT_SECONDS, JOB_VARIABLE, NO_CLIENT, job_environment, own_node, route_to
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
_UNUSED_DAEMONS = "start_api_server", "start_monitor", "start_log_monitor"

_abandoned = threading.Event()
_embedded: list[Path] = []  # the scratch folder of the embedded Ray, while there is one
_leaving: list[threading.Thread] = []  # shutdowns that wait on a lost head, perhaps for ever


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
    before = getattr(owner, name, None)  # older versions lack some
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def is_running() -> bool:
    """Whether the caller has already started Ray."""
    if "ray" in sys.modules and sys.modules["ray"].util.client.ray.is_connected():
        raise InputError(NO_CLIENT)
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def abandon() -> None:
    """The head is lost, so do not wait for it when Ray is shut down. An embedded Ray's workers are ended at once."""
    _abandoned.set()
    for scratch in _embedded:
        _kill(_started_in(scratch))


def is_stuck() -> bool:
    """Whether Ray's threads still wait on a lost head. They cannot be ended, and rule out another Ray."""
    return any(thread.is_alive() for thread in _leaving)


def _shut_down(ray: Any) -> None:
    if _abandoned.is_set():
        atexit.unregister(ray.shutdown)
        _leaving.append(threading.Thread(target=ray.shutdown, daemon=True))
        _leaving[-1].start()
        _leaving[-1].join(_SHUTDOWN_SECONDS)
    else:
        ray.shutdown(**dict.fromkeys({"wait_for_processes"} & {*inspect.signature(ray.shutdown).parameters}, True))
    if not is_stuck():  # those threads abort the process if they find no token
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _networking(ray: Any, own: str) -> Iterator[None]:
    """Have Ray take `own` for this machine's address, which it would otherwise find by way of a public one."""
    clustered = not ipaddress.ip_address(own).is_loopback
    with (
        _environment({_LOOPBACK_SWITCH: str(int(clustered))}),
        _patched(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", clustered),
        _patched(ray._private.services, "node_ip_address_from_perspective", lambda *_: own),
    ):
        yield


@contextlib.contextmanager
def _driver(environment: Mapping[str, str | None]) -> Iterator[Any]:
    """The `ray` module, set up for one `init`. Afterwards Ray is shut down and the process is as it was."""
    if is_stuck():
        raise InputError("Ray cannot be started again in a process that has lost a head node. Continue in a new one.")
    with contextlib.ExitStack() as stack:
        # Imported before the loopback switch is set, so that a Ray that the caller starts later is not bound by it.
        logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)  # it asks a notebook for ipywidgets
        with _environment(_QUIET):
            import ray
            from ray._private import ray_constants
        stack.callback(lambda: is_stuck() or ray._config.initialize(""))
        stack.enter_context(_environment({**_QUIET, **environment}))
        ray._config.initialize("")  # older versions read the environment only once, and would send no token
        stack.enter_context(_patched(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # Ray would print pages of a dead node's log. The journal has the cause of each lost attempt.
        stack.enter_context(_patched(ray._private.worker, "print_to_stdstream", lambda *_, **__: None))
        stack.enter_context(_patched(sys, "excepthook", sys.excepthook))
        # Ray's own handler would turn SIGTERM into an abrupt exit.
        stack.enter_context(_patched(ray._private.utils, "set_sigterm_handler", lambda handler: None))
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
        _abandoned.clear()
        stack.callback(_shut_down, ray)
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
    secret = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ADDRESS": None,
        JOB_VARIABLE: None,
    }
    secret["RAY_worker_niceness"] = str(os.nice(0) if hasattr(os, "nice") else 0)  # Ray's own 15 starves simulations
    try:
        with contextlib.ExitStack() as stack:
            stragglers: list[psutil.Process] = []
            stack.callback(_kill, stragglers)
            ray = stack.enter_context(_driver(secret))
            if ray.__version__.rpartition(".")[0] not in _TRACED:
                raise InputError(
                    f"Ray {ray.__version__} can join a cluster, but an embedded one is known to stay on loopback only "
                    f"with {' or '.join(_TRACED)}. Give --address or --backend inline, or install Ray {_TRACED[-1]}."
                )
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


@contextlib.contextmanager
def joined(stated: str) -> Iterator[None]:
    """A connection to a cluster. The token comes from RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token."""
    address, routed = route_to(stated)
    has_token = any(map(os.environ.get, ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH")))
    has_token = has_token or (Path.home() / ".ray" / "auth_token").exists()
    mode = os.environ.get("RAY_AUTH_MODE", "token" if has_token else "disabled")
    with _driver({"RAY_AUTH_MODE": mode}) as ray, contextlib.ExitStack() as stack:
        try:
            # Requests with a deadline, which tell a wrong token or another service from a cluster.
            with _patched(ray._private.ray_constants, "GCS_SERVER_REQUEST_TIMEOUT_SECONDS", CONNECT_SECONDS):
                client = ray._raylet.GcsClient(address=address)
                nodes = client.get_all_node_info(timeout=CONNECT_SECONDS).values()
            own = own_node([node.node_manager_address for node in nodes if node.state == node.ALIVE], routed)
            if ipaddress.ip_address(routed).is_loopback:  # or Ray would find the machine's address by a public one
                address = f"{f'[{own}]' if ':' in own else own}:{address.rpartition(':')[2]}"
            stack.enter_context(_networking(ray, own))
            with _environment(job_environment(client)):
                del client
                ray.init(address=address, _node_ip_address=own, log_to_driver=False, logging_level=logging.ERROR)
        except (ray.exceptions.RayError, OSError, RuntimeError, ValueError) as error:
            raise InputError(_explain(address, error)) from None
        yield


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
