"""`Explanation`: why the best design is as it is. It holds figures only, and prints as a summary."""

import itertools
import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

from swarmdist.errors import shorten
from swarmdist.problem.digits import estimate, plus_minus
from swarmdist.problem.wording import as_html, as_text, number

_WIDTH = 96  # of a line of slopes
_MOST_LINES = 4  # of slopes, for one quantity
_MOST_BENDS = 12
_STRAIGHT = 0.2  # of a move's larger change: by so much the two directions may differ, or differ from the slope
_GLUE = "\0"  # stands for a space at which a line must not break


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
        quantity = shorten(self.quantity, 50)
        return f"{quantity} in {shorten(self.case, 50)}" if self.case else quantity


@dataclass(slots=True, repr=False)
class Explanation:
    """The figures on a best design, which docs/explain.md defines. `notes` say which are missing, and why."""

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

    def _paragraphs(self) -> list[tuple[str, str]]:
        """A label and a text for each kind of figure that there is."""
        scatter = [_scatter_line(entry) for entry in self.scatter]
        parameters = [_parameter_line(entry) for entry in self.parameters]
        misfits = [f"{curve.rms:<11.3g}{curve.title}" for curve in self.curves]
        effects = [f"{estimate(entry['effect'], entry['error']):<19} {entry['variable']}" for entry in self.effects]
        governing = [_governing_line(entry) for entry in self.governing]
        prices = [_price_line(entry, shorten(entry["constraint"])) for entry in self.prices]
        prices += [_price_line(entry, f"the bound of {entry['variable']}") for entry in self.bounds]
        by_quantity = itertools.groupby(self.slopes, key=lambda entry: entry["of"])
        slopes = [_slope_lines(quantity, list(entries)) for quantity, entries in by_quantity]
        bends = [_bend_line(entry) for entry in self.slopes if is_bent(entry)][:_MOST_BENDS]
        sections = (
            ("Tolerances", "The share of parts that would break each limit, by the models:", scatter),
            ("Parameters", "Each with its standard error:", parameters),
            ("RMS error", "Of simulated less measured:", misfits),
            ("Effects", "The objective's change when one variable moves by a tenth of its range:", effects),
            ("Governed by", "Where each limit is nearest:", governing),
            ("Shadow prices", "The objective's change per unit by which a limit is raised:", prices),
            ("Gradients", "The change per unit by which a variable is raised:", slopes),
            ("Moves of 1%", "Where the gradient does not hold that far, at a kink or in a curve:", bends),
        )
        paragraphs = [(label, "\n".join([lead, *lines])) for label, lead, lines in sections if lines]
        return paragraphs + [("Note", note) for note in self.notes]

    def __repr__(self) -> str:
        return as_text(self._paragraphs())

    def _repr_html_(self) -> str:
        return as_html(self._paragraphs())


def is_bent(slope: dict[str, Any]) -> bool:
    """Whether a slope misleads about a move of 1%, up or down."""
    straight = slope["slope"] * slope["move"]
    allowed = _STRAIGHT * max(abs(slope["raised"]), abs(slope["lowered"]))
    misses = abs(slope["raised"] - straight), abs(slope["lowered"] + straight)
    return bool(misses[0] > allowed + slope["raised_error"] or misses[1] > allowed + slope["lowered_error"])


def _bend_line(entry: dict[str, Any]) -> str:
    raised = estimate(entry["raised"], entry["raised_error"], "+")
    lowered = estimate(entry["lowered"], entry["lowered_error"], "+")
    return f"{shorten(entry['of'], 40)} changes by {raised} if {entry['variable']} rises, and by {lowered} if it falls"


def _price_line(entry: dict[str, Any], limit: str) -> str:
    return f"{estimate(entry['price'], entry['error'], '+'):<19} {limit}"


def _scatter_line(entry: dict[str, Any]) -> str:
    worst = f"at worst {entry['worst']:.3g} +/- {entry['error']:.2g}"
    return f"{entry['share']:<7.0%}{shorten(entry['constraint'])}  ({worst})"


def _parameter_line(entry: dict[str, Any]) -> str:
    value = plus_minus(entry["value"], entry["error"]) if entry["error"] else number(entry["value"])
    return f"{entry['variable']} = {value}"


def _governing_line(entry: dict[str, Any]) -> str:
    places = [place for place in (entry["element"], entry["case"]) if place]
    return f"{shorten(entry['constraint'])}: {' in '.join(places)}"


def _slope_lines(quantity: str, entries: list[dict[str, Any]]) -> str:
    """The name of a quantity, and below it those of its slopes that are not 0."""
    slopes = []
    for entry in entries:
        has_kink = entry["kink"] and is_bent(entry)
        slope = "at a kink" if has_kink else estimate(entry["slope"], entry["error"], "+")
        if entry["slope"] or has_kink:
            slopes.append(f"{entry['variable']} {slope}".replace(" ", _GLUE))
    text = ", ".join(slopes) or "none"
    lines = textwrap.wrap(text, _WIDTH, max_lines=_MOST_LINES, placeholder=" ...; --json has all")
    return "\n  ".join([shorten(quantity), *lines]).replace(_GLUE, " ")
