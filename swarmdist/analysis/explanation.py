"""`Explanation`: why the best design is as it is. It holds figures only, and prints as a summary."""

import itertools
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from swarmdist.errors import shorten
from swarmdist.problem.digits import plus_minus
from swarmdist.problem.wording import as_html, as_text, number

_WIDTH, _LINES = 96, 4


@dataclass(frozen=True, slots=True)
class Curve:
    """Simulated values beside the measured ones. `x` is the axis that the study names, or else their index."""

    name: str
    x_name: str
    x: list[float]
    simulated: list[float]
    measured: list[float]
    series: list[str] = field(default_factory=list)  # of each point, if the array holds several curves
    rms: float = 0.0  # of simulated less measured
    quantity: str = ""  # the name without its case or its interpolation
    unit: str = ""
    x_unit: str = ""
    case: str | None = None

    @property
    def title(self) -> str:
        return shorten(self.quantity, 50) + (f" in {shorten(self.case, 50)}" if self.case else "")


@dataclass(slots=True, repr=False)
class Explanation:
    """docs/explain.md defines each figure. `notes` say which are missing, and why."""

    effects: list[dict[str, Any]] = field(default_factory=list)
    prices: list[dict[str, Any]] = field(default_factory=list)
    bounds: list[dict[str, Any]] = field(default_factory=list)
    parameters: list[dict[str, Any]] = field(default_factory=list)
    confounded: list[list[str]] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    governing: list[dict[str, Any]] = field(default_factory=list)
    slopes: list[dict[str, Any]] = field(default_factory=list)
    scatter: list[dict[str, Any]] = field(default_factory=list)
    correlations: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `swarmdist explain --json` prints."""
        return asdict(self)

    def _slope_lines(self) -> Iterator[str]:
        for of, records in itertools.groupby(self.slopes, key=lambda own: own["of"]):
            words = ", ".join(f"{own['variable']}\0{own['slope']:+.3g}" for own in records if own["slope"]) or "none"
            lines = textwrap.wrap(words, _WIDTH, max_lines=_LINES, placeholder=" ...; --json has all")
            yield "\n  ".join([shorten(of), *lines]).replace("\0", " ")

    def _paragraphs(self) -> list[tuple[str, str]]:
        def value(entry: dict[str, Any]) -> str:
            own = plus_minus(entry["value"], entry["error"]) if entry["error"] else number(entry["value"])
            return f"{entry['variable']} = {own}"

        prices = [f"{entry['price']:<+11.3g}{shorten(entry['constraint'])}" for entry in self.prices]
        prices += [f"{entry['price']:<+11.3g}the bound of {entry['variable']}" for entry in self.bounds]
        effects = [f"{entry['effect']:<11.3g}{entry['variable']}" for entry in self.effects]
        governing = [
            f"{shorten(own['constraint'])}: {' in '.join(filter(None, (own['element'], own['case'])))}"
            for own in self.governing
        ]
        scatter = [
            f"{own['share']:<7.0%}{shorten(own['constraint'])}  (at worst {own['worst']:.3g} +/- {own['error']:.2g})"
            for own in self.scatter
        ]
        misfits = [f"{own.rms:<11.3g}{own.title}" for own in self.curves]
        sections = (
            ("Tolerances", "The share of parts that would break each limit, by the models:", scatter),
            ("Parameters", "Each with its standard error:", list(map(value, self.parameters))),
            ("RMS error", "Of simulated less measured:", misfits),
            ("Effects", "The objective's change when one variable moves by a tenth of its range:", effects),
            ("Governed by", "Where each limit is nearest:", governing),
            ("Prices", "The objective's change per unit by which a limit is raised:", prices),
            ("Slopes", "The change per unit by which a variable is raised:", list(self._slope_lines())),
        )
        rows = [(label, "\n".join([lead, *lines])) for label, lead, lines in sections if lines]
        return rows + [("Note", note) for note in self.notes]

    def __repr__(self) -> str:
        return as_text(self._paragraphs())

    def _repr_html_(self) -> str:
        return as_html(self._paragraphs())
