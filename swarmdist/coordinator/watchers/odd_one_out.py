"""Comparing each result that is recommended with its peers: in its files, its lengths, its words and its values.

An optimiser seeks out whatever flatters a design, and a solve that went wrong often does.
"""

import array
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.watchers import oddities
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.errors import counted
from swarmdist.failure_signs import likely_codes, looks_made_up, tells_of_solving, tells_of_trouble
from swarmdist.problem.designs import flatten
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.combined import members_of
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation

_EVERY_RESULT, _GROWTH = 200, 1.05  # results that are each followed by a look; and then their growth between two
_EVIDENCE = 4  # other values, before a code is named while the run goes on
_MOST_CLASSES = 6  # of whole numbers, beyond which they are counts
_FEW_MATCHES = 2, 0.1  # a log may be shorter by so many, or by this share, since iterations do vary
# The topics that can be judged again from the journal. Files and logs are known only to the start that saw them.
_JOURNALLED = (Topic.ODD_LENGTH, Topic.ODD_END, Topic.ODD_WORD, Topic.ODD_OUTPUT, Topic.ODD_VALUE)


class _Trait:
    def __init__(self) -> None:
        self.of: dict[int, Any] = {}  # by simulation
        self.classes: dict[Any, list[int]] = {}

    def note(self, simulation: int, value: Any) -> None:
        self.of[simulation] = value
        self.classes.setdefault(value, []).append(simulation)


class _Extremes:
    """The least and the largest number of one output, in each result."""

    def __init__(self) -> None:
        self.ids, self.values = array.array("q"), array.array("d")
        self.made_up = False  # whether any has looked so

    def note(self, simulation: int, least: float, largest: float) -> None:
        self.ids.extend((simulation, simulation))
        self.values.extend((least, largest))
        self.made_up = self.made_up or looks_made_up(least) or (least != largest and looks_made_up(largest))

    def furthest(self) -> Any:
        """Of each result, the number that is furthest from 0. The elements of one array may differ in scale."""
        least, largest = np.reshape(self.values, (-1, 2)).T
        return np.where(-least > largest, least, largest)

    def sides(self) -> Iterator[tuple[Any, Any]]:
        """The simulations, with their least numbers, and with their largest if those are others."""
        ids, (least, largest) = np.array(self.ids)[::2], np.reshape(self.values, (-1, 2)).T.copy()
        yield from [(ids, least), (ids, largest)][: 1 + bool((least != largest).any())]


class OddOneOut:
    def __init__(self, evaluator: Evaluator, ledger: Ledger, dropped: Callable[[], list[int]]) -> None:
        """`dropped` gives the simulations whose results the search takes for failures."""
        self._ledger, self._needed, self._several, self._drops = ledger, evaluator.needed, evaluator.several, dropped
        self._traits: dict[tuple[str, str, str], _Trait] = defaultdict(_Trait)  # by kind, output and case
        self._extremes: dict[str, _Extremes] = defaultdict(_Extremes)
        self._measured = set(self._needed)  # outputs whose numbers stand for no words
        self._lines: dict[str, str] = {}  # of the logs, by their phrase
        self._reals = [name for name, variable in evaluator.codec.axes.items() if not variable.levels]
        self._lengths: oddities.Classes = {}  # of the output that is being looked at
        self._said: set[str] = set()
        self._results = self._look_at = 0

    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        self._results += 1
        number, traits, case = result.id, self._traits, result.case or ""
        if result.pool is not None:  # a table of earlier results may hold any columns
            traits["output", "", case].note(number, frozenset(outputs))
        for name, value in outputs.items():
            if type(value) is float:
                self._extremes[name].note(number, value, value)
                if name not in self._measured:
                    traits["word", name, ""].note(number, value)
                    if value % 1 or len(traits["word", name, ""].classes) > _MOST_CLASSES:
                        self._measured.add(name)
                        del traits["word", name, ""]
            elif isinstance(value, str):
                if value not in flatten(trial.x).values():
                    traits["word", name, ""].note(number, re.sub(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?", "#", value))
            elif (values := np.ravel(value).view(float)).size:
                self._extremes[name].note(number, float(values.min()), float(values.max()))
                traits["length", name, case].note(number, np.size(value))
                if values[-1] > values[0] and (values[1:] >= values[:-1]).all():
                    traits["end", name, case].note(number, float(f"{values[-1]:.9g}"))
        if provenance:
            for name, files in provenance.files.items():
                traits["files", name, case].note(number, files)
            for name, count in provenance.matches.items():
                traits["matches", name, case].note(number, count)
            if provenance.troubles is not None:
                traits["log", "", ""].note(number, frozenset(provenance.troubles))
                self._lines = provenance.troubles | self._lines

    @property
    def wants_peer(self) -> bool:
        """Whether a result has anything that only a comparison can judge."""
        shapes = any(kind in ("length", "word", "files") for kind, *_ in self._traits)
        steps = any(kind == "matches" and max(trait.classes) > 1 for (kind, *_), trait in self._traits.items())
        return shapes or steps or any(not any(self._extremes[name].values) for name in self._needed)

    def lifts(self, warning: Diagnostic) -> bool:
        is_code = warning.topic is Topic.FAILURE_CODE and warning.subject in self._needed
        return is_code or warning.key in self._said or warning.topic in _JOURNALLED

    def warnings(self, final: bool) -> Iterator[Diagnostic]:
        if not final and self._results < self._look_at:
            return
        self._look_at = int(self._results * _GROWTH) * (self._results > _EVERY_RESULT)
        told: set[object] = set()  # a simulation is named once, for the first thing that is odd about it
        for warning in (*self._codes(final), *self._odd_leaders(final), *self._dropped(final)):
            is_news = warning.topic is Topic.FAILURE_CODE or told.isdisjoint(warning.simulations)
            if is_news and warning.key not in told:
                self._said.add(warning.key)
                yield warning
            told |= {warning.key, *warning.simulations}

    def _codes(self, final: bool) -> Iterator[Diagnostic]:
        """A code spoils the models, so it is named whether or not it is recommended."""
        for name in self._needed:
            if (own := self._extremes[name]).made_up:
                values = np.array(own.values)
                codes = likely_codes(values)
                if final or np.count_nonzero(~np.isin(values, codes)) >= 2 * _EVIDENCE:
                    for code in codes:
                        for number in np.array(own.ids)[values == code].tolist():
                            yield Diagnostic(Topic.FAILURE_CODE, self._coded(number, name, code), name, (number,))

    @staticmethod
    def _coded(number: int, name: str, code: float) -> str:
        return (
            f"Simulation {number}: output '{name}' is {code:g}, which looks like a code for failure, yet counts as a "
            f"result. If it is one, add failure_values = [{code!r}] to the simulator."
        )

    def _dropped(self, final: bool) -> Iterator[Diagnostic]:
        """The results that the search has kept out of its models, by the output in which each stands out most."""
        for number in self._drops() if final else ():
            found = []
            for name in self._needed:
                ids, values = np.array(self._extremes[name].ids), np.array(self._extremes[name].values)
                for own in values[ids == number].tolist():
                    found.append((abs(own) / (np.median(np.abs(values[values != own])) or 1.0), name, own))
            if found:
                _, name, code = max(found)
                text = (
                    f"Simulation {number}: output '{name}' is {code:.3g}, so far from the others that the search "
                    "leaves it out, yet it counts as a result. If it is a failure, "
                    f"{_require(f'abs({name}) < {abs(code) / 2:.0e}')}."
                )
                recurs = any((values == code).sum() > 1 for _, values in self._extremes[name].sides())
                yield Diagnostic(
                    Topic.FAILURE_CODE, self._coded(number, name, code) if recurs else text, name, (number,)
                )

    def _odd_leaders(self, final: bool) -> Iterator[Diagnostic]:
        leaders = [own.id for member in self._ledger.front for own in members_of(member)]
        who = "A design on the front" if self._several else "The best design"
        for kind, name, number, (finding, fix) in (
            *self._odd_traits(leaders, final),
            *self._odd_values(leaders, final),
        ):
            where = f", in the case '{case}'" if (case := self._ledger.simulations[number - 1].case) else ""
            text = f"{who} (simulation {number}{where}) {finding}. If that is a failure, {fix}."
            yield Diagnostic(Topic(f"odd {kind}"), text, name, (number,))

    def _odd_traits(self, leaders: list[int], final: bool) -> Iterator[tuple[str, str, int, tuple[str, str]]]:
        for (kind, name, case), trait in sorted(self._traits.items()):
            self._lengths = self._traits.get(("length", name, case), _Trait()).classes
            if len(trait.classes) > 1 or kind == "word":
                for own, number in {trait.of[number]: number for number in leaders if number in trait.of}.items():
                    if oddity := getattr(self, f"_odd_{kind}")(name, own, trait.classes, final):
                        yield kind, name, number, oddity

    def _odd_files(self, name: str, own: tuple[str, ...], peers: oddities.Classes, final: bool) -> Any:
        counts: dict[int, list[int]] = defaultdict(list)
        for files, ids in peers.items():
            counts[len(files)] += ids
        whole = max(peers, key=lambda files: (len(files), len(peers[files])))
        piled = len(counts) == 2 or oddities.whole_length(len(own), counts, final)
        if not (set(own) < set(whole) and piled) or self._follows_variable(counts):
            return None
        missing = next(file for file in whole if file not in own)
        fix = _require(f"size({name}) == {max(self._lengths)}") if len(self._lengths) > 1 else ""
        return f"wrote no {missing} for '{name}', where others did", fix or f'read it with file = "{missing}" too'

    def _odd_length(self, name: str, own: int, peers: oddities.Classes, final: bool) -> Any:
        whole = oddities.whole_length(own, peers, final)
        if not whole or self._follows_variable(peers):
            return None
        return (
            f"has {own:,} values of '{name}', where others have {whole:,}",
            _require(f"size({name}) == {whole}"),
        )

    def _follows_variable(self, lengths: oddities.Classes) -> bool:
        """Whether each length goes with one value of a variable, such as the number of ribs."""
        designs = {own: [flatten(self._ledger.simulations[n - 1].x) for n in ids] for own, ids in lengths.items()}
        for name in next(iter(designs.values()))[0]:
            pairs = {(length, x.get(name)) for length, own in designs.items() for x in own}
            counts = all(type(value) is int and 0 <= length - value <= 1 for length, value in pairs)
            if counts or 2 < len(lengths) == len(pairs) == len({value for _, value in pairs}):
                return True
        return False

    def _odd_end(self, name: str, own: float, peers: oddities.Classes, final: bool) -> Any:
        """Of an axis such as the time, where the steps adapt and so its length says nothing."""
        end = len(self._lengths) > 1 and oddities.whole_length(own, peers, final)
        if not end or end != float(f"{end:.4g}"):
            return None
        return f"has '{name}' end at {own:g}, where others reach {end:g}", _require(f"{name}[-1] >= {end:g}")

    def _odd_matches(self, name: str, own: int, peers: oddities.Classes, final: bool) -> Any:
        whole = oddities.whole_length(own, peers, final)
        if not whole or whole - own <= max(_FEW_MATCHES[0], _FEW_MATCHES[1] * whole):
            return None
        finding = (
            f"printed '{name}' {counted(own, 'time')}, where others did {whole:,} times, so it may have stopped early"
        )
        return finding, f'read it with match = "all", use {name}[-1], and {_require(f"size({name}) == {whole}")}'

    def _odd_word(self, name: str, own: str | float, peers: oddities.Classes, final: bool) -> Any:
        if not oddities.is_odd_word(name, own, peers):
            return None
        sound = [word for word in peers if not oddities.is_odd_word(name, word, peers)]
        usual = max(sound, key=lambda word: len(peers[word]), default=None)
        if usual is None or "#" in str(usual):
            return f"has {name} = {_spelt(own)}", _require(f"{name} != {_spelt(own)}")
        return f"has {name} = {_spelt(own)}, where others have {_spelt(usual)}", _require(f"{name} == {_spelt(usual)}")

    def _odd_output(self, _: str, own: frozenset[str], peers: oddities.Classes, final: bool) -> Any:
        for others, ids in peers.items():
            if own < others and len(ids) >= 2 - final and not any(map(tells_of_trouble, others - own)):
                name = min(others - own)
                return f"has no value of '{name}', where others have", _require(f"size({name}) > 0")
            if others < own and (name := next(filter(tells_of_trouble, sorted(own - others)), "")):
                return f"has an output '{name}', where others have none", "have the simulator raise an exception"
        return None

    def _odd_log(self, _: str, own: frozenset[str], peers: oddities.Classes, final: bool) -> Any:
        for phrase in sorted(own - frozenset.intersection(*peers)):
            finding = f"printed '{self._lines[phrase]}', where others did not"
            return finding, f"add fail_pattern = '{re.escape(phrase)}' to the simulator".replace("\\ ", " ")
        return None

    def _odd_values(self, leaders: list[int], final: bool) -> Iterator[tuple[str, str, int, tuple[str, str]]]:
        """These take many peers to tell, so they are looked for only now and then."""
        if not leaders or not (final or self._results.bit_count() <= 2):
            return
        for name, seen in self._extremes.items():
            for ids, values in seen.sides():
                led = np.flatnonzero(np.isin(ids, leaders))
                for place in dict.fromkeys(led[[values[led].argmin(), values[led].argmax()]] if led.size else ()):
                    if oddity := self._odd_value(name, float(values[place]), ids, values, final):
                        yield "value", name, int(ids[place]), oddity

    def _odd_value(self, name: str, own: float, ids: Any, values: Any, final: bool) -> tuple[str, str] | None:
        seen, telling = self._extremes[name], name in self._needed or tells_of_solving(name)
        is_code = final and seen.made_up and len(values) > _EVIDENCE and own in likely_codes(values)
        flat = (
            final and telling and oddities.is_plateau(own, values) and self._fills_region(ids[values == own].tolist())
        )
        if flat and (
            (not own and self._limits_at_zero()) or seen.values.count(own) < 2 * np.count_nonzero(values == own)
        ):
            flat = False  # an excess over a limit is 0 wherever that is met, and so is a field at a support
        if not (
            is_code or flat or (telling and own in (furthest := seen.furthest()) and oddities.is_wild(own, furthest))
        ):
            return None
        others = values[(values != own) & (flat | is_code | (np.abs(values) <= abs(own) / 2))]
        low, high = np.quantile(others if others.size else values, [0, 1])
        bound = own if flat or is_code else float(f"{np.sign(own) * 10 * max(high, -low):.1g}")
        finding = f"has {name} = {own:g}, far from the others, which run from {low:.3g} to {high:.3g}"
        return finding, _require(f"{name} {'<' if own > high else '>'} {bound:g}")

    def _fills_region(self, numbers: list[int]) -> bool:
        """Whether some designs differ in every real variable. An optimum does not, though others may tie with it."""
        designs = [flatten(self._ledger.simulations[number - 1].x) for number in numbers]
        return bool(self._reals) and all(len({x.get(name) for x in designs}) > 1 for name in self._reals)

    def _limits_at_zero(self) -> bool:
        """Whether the best design stands exactly on a limit, as where an output is the excess over one."""
        return any(margin.margin == 0 and margin.simulated for margin in self._ledger.ranking.margins)


def _spelt(word: str | float) -> str:
    return json.dumps(word[:60], ensure_ascii=False) if isinstance(word, str) else f"{word:g}"


def _require(condition: str) -> str:
    quoted = (
        f"'{condition}'" if "'" not in condition and '"' in condition else json.dumps(condition, ensure_ascii=False)
    )
    return f"add require = [{quoted}] to the simulator"
