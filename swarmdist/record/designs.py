"""The record of a design that has been simulated in every case. It owns those simulations."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.json_values import as_lists, is_long
from swarmdist.problem.simulator import Outputs
from swarmdist.record.simulation import OUTPUTS, Simulation, arrays_of, described_outputs


def mean_outputs(results: Sequence[Simulation]) -> Outputs:
    """Of repeats. Text, and arrays that are long or change their length, are those of the latest result."""
    latest = arrays_of(results[-1])
    if len(results) == 1 or is_long(latest):
        return latest
    every, means = list(map(arrays_of, results)), dict(latest)
    for name, value in latest.items():
        values: list[Any] = [outputs.get(name) for outputs in every]
        alike = all(type(own) is type(value) and np.shape(own) == np.shape(value) for own in values)
        if alike and not isinstance(value, str) and np.any(np.not_equal(values, value)):
            mean = np.mean(values, axis=0)
            means[name] = mean if mean.ndim else mean.item()
    return means


def _over_cases(cases: dict[str, Outputs]) -> Outputs:
    names = dict.fromkeys(name for own in cases.values() for name in own)
    return {name: [own.get(name) for own in cases.values()] for name in names}


class DesignRecord(Simulation):
    """It has the fields of the last of its `members`, which are in the order of the cases. Under noise a case may
    have several."""

    __slots__ = ("members",)
    members: list[Simulation]
    outputs = property(lambda self: _over_cases(self.cases), OUTPUTS.__set__)

    @classmethod
    def of(cls, members: list[Simulation], **own: Any) -> "DesignRecord":
        last = max(members, key=lambda member: member.id)
        names = (field.name for field in fields(Simulation) if field.name not in ("outputs", "case"))
        record = cls(**{name: getattr(last, name) for name in names} | own)
        record.members = members
        return record

    def by_case(self) -> dict[str, list[Simulation]]:
        found: dict[str, list[Simulation]] = {}
        for member in self.members:
            found.setdefault(member.case or "", []).append(member)
        return found

    @property
    def cases(self) -> dict[str, Outputs]:
        return {case: as_lists(mean_outputs(own)) for case, own in self.by_case().items()}

    def _arrays(self) -> Outputs:
        """Under flat names, as the expressions have them."""
        every = ((case, mean_outputs(own)) for case, own in self.by_case().items())
        return {in_case(name, case): value for case, outputs in every for name, value in outputs.items()}

    def described(self) -> dict[str, Any]:
        """Its `outputs` and its `cases`, as JSON."""
        cases = {}
        for case, own in self.by_case().items():
            means = (
                own[-1]
                if len(own) == 1 or is_long(arrays_of(own[-1]))
                else Simulation(0, {}, outputs=mean_outputs(own))
            )
            cases[case] = described_outputs(means) or {}
        return {"outputs": _over_cases(cases), "cases": cases}


def members_of(result: Simulation) -> list[Simulation]:
    """The simulations behind a result."""
    return result.members if isinstance(result, DesignRecord) else [result]
