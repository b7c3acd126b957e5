"""What the journal may hold of a statement and of an event: no secret, and no value of `env`.

A *sealed* statement has a salted digest for each such value, so that a change to one is still noticed.
"""

import functools
import hashlib
import json
import secrets as randomness
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from swarmdist.masking import MASK, Secrets, names_a_credential, secrets_in_arguments, secrets_in_values
from swarmdist.record.statement import SEAL, SEALED, Statement

_COMMAND_PARTS = ("command", "steps", "dakota")
_TEXT_FIELDS = frozenset({"cause", "log", "message", "answer", "refused", "source", "finding", "accept"})
_ROUNDS = 50_000  # they make each guess at a weak password cost time


@functools.lru_cache(maxsize=256)
def _slow_digest(text: str, salt: str) -> str:
    return hashlib.pbkdf2_hmac("sha256", text.encode(), salt.encode(), _ROUNDS).hex()[:16]


def _digest(value: Any, salt: str) -> str:
    return _slow_digest(json.dumps(value, sort_keys=True), salt)


def _command_lines(simulator: Mapping[str, Any]) -> Iterator[list[str]]:
    for step in simulator.get("steps") or [simulator]:
        yield step.get("command", [])


def secrets_of(statement: Statement) -> Secrets:
    """The secrets that a statement holds, while it is not sealed."""
    simulator = statement.simulator
    if SEAL in simulator:
        return Secrets()
    values = {secret for words in _command_lines(simulator) for secret in secrets_in_arguments(words)}
    for constants in statement.cases.values():
        values.update(secrets_in_values(constants))
    return Secrets(values - set(simulator.get("outputs", ())), simulator.get("env"))


def salt_of(statement: Statement) -> str | None:
    """None for a statement that is not sealed."""
    salt: str | None = statement.simulator.get(SEAL, {}).get("salt")
    return salt


def sealed(statement: Statement, earlier: Statement) -> Statement:
    """A statement as the journal holds it, ready to be compared with the run's `earlier` one.

    One that has nothing to hide stays as it is.
    """
    if salt_of(statement):
        return statement
    if salt := salt_of(earlier):
        return sealed_with(statement, salt, earlier.simulator)
    if _has_secrets(statement):
        return sealed_with(statement, randomness.token_hex(8))
    return statement


def _has_secrets(statement: Statement) -> bool:
    simulator = statement.simulator
    parts = [simulator[key] for key in _COMMAND_PARTS if key in simulator]
    in_cases = any(any(secrets_in_values(constants)) for constants in statement.cases.values())
    return bool(simulator.get("env")) or in_cases or _masked(parts, secrets_of(statement)) != parts


def sealed_with(statement: Statement, salt: str, earlier: Mapping[str, Any] | None = None) -> Statement:
    """A statement under a given salt. `earlier` is a simulator that was sealed with it."""
    plain = statement.simulator
    seal = {"salt": salt, "whole": _digest(plain, salt)}
    simulator = plain | {SEAL: seal}
    for key in _COMMAND_PARTS:
        if key not in plain:
            continue
        seal[key] = _digest(plain[key], salt)
        if earlier and earlier[SEAL].get(key) == seal[key]:
            simulator[key] = earlier[key]  # another environment may have shown other words to be secret
        else:
            simulator[key] = _masked(plain[key], secrets_of(statement))
    if "env" in plain:
        simulator["env"] = {name: SEALED + _digest([name, value], salt) for name, value in plain["env"].items()}
    cases = {case: _sealed_constants(constants, salt) for case, constants in statement.cases.items()}
    return replace(statement, simulator=simulator, cases=cases)


def _sealed_constants(constants: Mapping[str, Any], salt: str) -> dict[str, Any]:
    return {
        name: SEALED + _digest(value, salt) if any(secrets_in_values({name: value})) else value
        for name, value in constants.items()
    }


def _masked(value: Any, secrets: Secrets) -> Any:
    """A JSON value with every text masked. A list of texts may be a command line."""
    if isinstance(value, str):
        return secrets.mask(value)
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return secrets.mask_arguments(value)
    if isinstance(value, list):
        return [_masked(item, secrets) for item in value]
    if isinstance(value, dict):
        return {key: _masked(item, secrets) for key, item in value.items()}
    return value


def _masked_options(options: Any, secrets: Secrets) -> Any:
    """An address may have a password, and so may the settings of a user's algorithm."""
    if isinstance(options, str):
        return secrets.mask_secrets(options)
    if isinstance(options, dict):
        return {
            key: MASK if isinstance(item, str) and names_a_credential(key) else _masked_options(item, secrets)
            for key, item in options.items()
        }
    return options


def mask_event(event: dict[str, Any], secrets: Secrets) -> None:
    """Mask the free text of an event, in place."""
    for field in _TEXT_FIELDS.intersection(event):
        if event[field]:
            event[field] = secrets.mask(event[field])
    if "warnings" in event:
        event["warnings"] = {secrets.mask(topic): secrets.mask(text) for topic, text in event["warnings"].items()}
    if "options" in event:
        event["options"] = _masked_options(event["options"], secrets)
    outputs = event.get("outputs")
    if isinstance(outputs, dict):
        for name, value in outputs.items():
            if isinstance(value, str):
                outputs[name] = secrets.mask_secrets(value)
