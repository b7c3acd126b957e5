"""Our functions as Ray knows them.

A function's first call sends it to the head, and waits for ever if the head has just died. So each is declared once,
sent at the start, and then only given other options.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import ray

NODE_LABEL = "ray.io/node-id"


def none_of(nodes: Iterable[str]) -> str:
    """Return the value of `NODE_LABEL` that selects every node but these."""
    return f"!in({','.join(sorted(nodes))})"


@functools.cache
def _declared(function: Callable[..., Any], max_calls: int) -> Any:
    return ray.remote(max_calls=max_calls, max_retries=0)(function)


def remote(function: Callable[..., Any], max_calls: int = 0, **options: Any) -> Any:
    """Return a function as a Ray task with these options. Its worker is replaced after `max_calls`, unless it is 0."""
    return _declared(function, max_calls).options(**options)


def announce(functions: Iterable[Callable[..., Any]], max_calls: int = 0) -> None:
    """Send functions to the head now, each by a call that no node can take and that is cancelled at once."""
    for function in functions:
        nowhere = remote(function, max_calls, num_cpus=0, label_selector={"swarmdist-node": "none"})
        arguments = [None for _ in inspect.signature(function).parameters]
        ray.cancel(nowhere.remote(*arguments))
