"""Several simulations of one design, shown as one `Simulation`: its cases, or its repeats under noise."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from swarmdist.problem.cases.expansion import in_case
from swarmdist.problem.json_values import as_lists, is_long
from swarmdist.problem.simulator import Outputs
from swarmdist.record.simulation import OUTPUTS, LongSimulation, Simulation, arrays_of, described_outputs


def _mean_outputs(repeats: Sequence[Simulation]) -> Outputs:
    """The mean of some repeats. Text, and arrays that are long or change their length, are those of the latest."""
    latest = arrays_of(repeats[-1])
    if len(repeats) == 1 or is_long(latest):
        return latest
    all_outputs = [arrays_of(repeat) for repeat in repeats]
    means = dict(latest)
    for name, value in latest.items():
        values: list[Any] = [outputs.get(name) for outputs in all_outputs]
        are_alike = all(type(other) is type(value) and np.shape(other) == np.shape(value) for other in values)
        if are_alike and not isinstance(value, str) and np.any(np.not_equal(values, value)):
            mean = np.mean(values, axis=0)
            means[name] = mean if mean.ndim else mean.item()
    return means


def _over_cases(cases: dict[str, Outputs]) -> Outputs:
    """For each output, a list of its values in the cases."""
    names = dict.fromkeys(name for outputs in cases.values() for name in outputs)
    return {name: [outputs.get(name) for outputs in cases.values()] for name in names}


def _fields_of(simulation: Simulation, *left_out: str) -> dict[str, Any]:
    return {each.name: getattr(simulation, each.name) for each in fields(Simulation) if each.name not in left_out}


class CombinedResult(Simulation):
    """A design in every case. Its other fields are those of the last of its `members` to be started."""

    __slots__ = ("members",)
    members: list[Simulation]  # in the order of the cases; under noise a case may have several
    outputs = property(lambda self: _over_cases(self.cases), OUTPUTS.__set__)

    @classmethod
    def of(cls, members: list[Simulation], **figures: Any) -> "CombinedResult":
        last = max(members, key=lambda member: member.id)
        result = cls(**_fields_of(last, "outputs", "case") | figures)
        result.members = members
        return result

    def by_case(self) -> dict[str, list[Simulation]]:
        repeats: dict[str, list[Simulation]] = {}
        for member in self.members:
            repeats.setdefault(member.case or "", []).append(member)
        return repeats

    @property
    def cases(self) -> dict[str, Outputs]:
        return {case: as_lists(_mean_outputs(repeats)) for case, repeats in self.by_case().items()}

    def as_arrays(self) -> Outputs:
        """Its outputs under the names that expressions use, such as `gain["hot"]`."""
        return {
            in_case(name, case): value
            for case, repeats in self.by_case().items()
            for name, value in _mean_outputs(repeats).items()
        }

    def described(self) -> dict[str, Any]:
        """Its `outputs` and its `cases`, as JSON."""
        cases = {}
        for case, repeats in self.by_case().items():
            shown = repeats[-1]
            if len(repeats) > 1 and not is_long(arrays_of(shown)):
                shown = Simulation(0, {}, outputs=_mean_outputs(repeats))
            cases[case] = described_outputs(shown) or {}
        return {"outputs": _over_cases(cases), "cases": cases}


def members_of(result: Simulation) -> list[Simulation]:
    """The simulations behind a result."""
    return result.members if isinstance(result, CombinedResult) else [result]


def estimated(repeats: Sequence[Simulation], estimate: Mapping[str, Any], texts: Sequence[str]) -> Simulation:
    """A noisy design's latest result, with an `estimate` of its objectives in place of what it happened to give."""
    errors = estimate["errors"]
    figures = {
        "objective": estimate["objectives"][0],
        "objectives": dict(zip(texts, estimate["objectives"], strict=True)),
        "error": errors and errors[0],
        "errors": errors and dict(zip(texts, errors, strict=True)),
        "repeats": len(repeats),
        "feasible": True,
        "violation": 0.0,
    }
    latest = repeats[-1]
    if isinstance(latest, CombinedResult):
        return CombinedResult.of([member for repeat in repeats for member in members_of(repeat)], **figures)
    figures = _fields_of(latest, "outputs") | figures
    if isinstance(latest, LongSimulation):
        return LongSimulation(**figures, outputs=OUTPUTS.__get__(latest))
    return Simulation(**figures, outputs=as_lists(_mean_outputs(repeats)))
