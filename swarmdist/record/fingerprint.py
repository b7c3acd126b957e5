"""A short name for a simulator. Outputs may be reused wherever it is the same.

It is `sim-` and a digest. Then come `-` and the salt, if the statement is sealed, and `+` before each name that a
function was seen to look up. With those, a later study can work out whether it has the same simulator.
"""

import hashlib
import json
import re
from collections.abc import Collection, Iterable

from swarmdist.record.sealing import salt_of, sealed_with
from swarmdist.record.statement import SEAL, Statement
from swarmdist.record.upgrade import stateless

FINGERPRINT = re.compile(r"sim-\w+(?:-(?P<salt>\w+))?(?P<looked_up>(?:\+\w+)*)")


def fingerprint(statement: Statement, case: str | None = None, looked_up: Collection[str] = ()) -> str:
    """That of a statement's simulator, in one case."""
    simulator, salt = statement.simulator, salt_of(statement)
    identity = [simulator[SEAL]["whole"] if salt else simulator, sorted(statement.variables)]
    if case is not None:
        used = {*simulator.get("define", ()), *simulator.get("given", ()), *looked_up}
        unused = set(statement.case_data) - used
        constants = statement.cases.get(case, {})
        identity += [case, {name: value for name, value in constants.items() if name not in unused}]
    if looked_up:
        defined = statement.define | statement.data
        identity.append({name: defined.get(name) for name in looked_up})
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]
    name = f"sim-{digest}-{salt}" if salt else f"sim-{digest}"
    return "+".join([name, *sorted(looked_up)])


def names_looked_up(name: str) -> list[str]:
    """Those that a fingerprint covers."""
    return name.split("+")[1:]


def matching(statement: Statement, fingerprints: Iterable[str | None], with_state: bool = False) -> set[str]:
    """Those of some fingerprints that stand for a plain statement's simulator, in any of its cases.

    Unless it must be `with_state`, so does one from a run that recorded nothing of a function's state.
    """
    given = {name for name in fingerprints if name}
    recipes = {(parts["salt"], parts["looked_up"]) for name in given if (parts := FINGERPRINT.fullmatch(name))}
    found = set()
    for plain in [statement] if with_state else [statement, stateless(statement)]:
        for salt, looked_up in recipes:
            recorded = sealed_with(plain, salt) if salt else plain
            for case in statement.cases or [None]:
                found.add(fingerprint(recorded, case, names_looked_up(looked_up)))
    return found & given
