"""Comparing each result that is recommended with its peers: in its files, its lengths, its words and its values.

An optimiser seeks out whatever flatters a design, and a solve that went wrong often does.

This module decides which results are looked at, and when. `peers` keeps what they are compared with, `oddities` says
what is odd about one, by the tests in `odd_signs`, and `odd_wording` puts that in words.
"""

from collections.abc import Callable, Iterator

import numpy as np

from swarmdist.coordinator.jobs import Trial
from swarmdist.coordinator.watchers.odd_wording import describe_code, finding_and_fix
from swarmdist.coordinator.watchers.oddities import Code, Examiner, Oddity
from swarmdist.coordinator.watchers.peers import Peers, Series
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.combined import members_of
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation

_EVERY_RESULT = 200  # the first results, which are each followed by a look
_GROWTH = 1.05  # of the number of results, between two later looks
# The topics that can be judged again from the journal. Files and logs are known only to the start that saw them.
_JOURNALLED = (Topic.ODD_LENGTH, Topic.ODD_END, Topic.ODD_WORD, Topic.ODD_OUTPUT, Topic.ODD_VALUE)


class OddOneOut:
    def __init__(self, evaluator: Evaluator, ledger: Ledger, left_out: Callable[[], list[int]]) -> None:
        """`left_out` gives the simulations whose results the search takes for failures."""
        self._evaluator = evaluator
        self._ledger = ledger
        self._left_out = left_out
        self._peers = Peers(evaluator.needed)
        self._examiner = Examiner(self._peers, evaluator, ledger)
        self._said: set[str] = set()  # the keys of its warnings
        self._next_look = 0  # a number of results

    def note(self, result: Simulation, trial: Trial, outputs: Outputs, provenance: Provenance | None) -> None:
        self._peers.note(result, outputs, provenance)

    @property
    def wants_peer(self) -> bool:
        """Whether the results so far have anything that only a comparison can judge."""
        for trait in self._peers.traits():
            if trait.topic in (Topic.ODD_LENGTH, Topic.ODD_WORD, Topic.ODD_FILES):
                return True
            if trait.topic is Topic.ODD_MATCHES and max(trait.classes) > 1:
                return True
        all_zero = [name for name in self._evaluator.needed if not self._peers.extremes[name].both().values.any()]
        return bool(all_zero)

    def lifts(self, warning: Diagnostic) -> bool:
        is_code = warning.topic is Topic.FAILURE_CODE and warning.subject in self._evaluator.needed
        return is_code or warning.key in self._said or warning.topic in _JOURNALLED

    def warnings(self, final: bool) -> list[Diagnostic]:
        count = self._peers.count
        if not final and count < self._next_look:
            return []
        if count > _EVERY_RESULT:
            self._next_look = int(count * _GROWTH)
        warnings = _without_repeats(self._look(final))
        self._said.update(warning.key for warning in warnings)
        return warnings

    def _look(self, final: bool) -> Iterator[Diagnostic]:
        """Yield all that is odd, the plainest signs first."""
        # A code spoils the models, so it is named whether or not it is recommended.
        yield from map(_code_warning, self._examiner.codes(final))
        leaders = [member.id for leader in self._ledger.front for member in members_of(leader)]
        yield from self._odd_traits(leaders, final)
        # Values take many peers to tell, so they are looked at ever more rarely: at 1 to 6, 8, 9, 10, 12, 16, ...
        if leaders and (final or self._peers.count.bit_count() <= 2):
            yield from self._odd_values(leaders, final)
        if final:
            for simulation in self._left_out():
                if code := self._examiner.most_outlying(simulation):
                    yield _code_warning(code)

    def _odd_traits(self, leaders: list[int], final: bool) -> Iterator[Diagnostic]:
        for trait in self._peers.traits():
            one_for_each_value = {trait.values[number]: number for number in leaders if number in trait.values}
            for simulation in one_for_each_value.values():
                if oddity := self._examiner.odd_trait(trait, simulation, final):
                    yield self._leader_warning(trait.topic, trait.output, simulation, oddity)

    def _odd_values(self, leaders: list[int], final: bool) -> Iterator[Diagnostic]:
        for output, extremes in self._peers.extremes.items():
            for side in extremes.sides():
                for simulation, value in _outermost(side, leaders).items():
                    if oddity := self._examiner.far_value(output, side, value, final):
                        yield self._leader_warning(Topic.ODD_VALUE, output, simulation, oddity)

    def _leader_warning(self, topic: Topic, output: str, simulation: int, oddity: Oddity) -> Diagnostic:
        who = "A design on the front" if self._evaluator.several else "The best design"
        case = self._ledger.simulations[simulation - 1].case
        where = f", in the case '{case}'" if case else ""
        finding, fix = finding_and_fix(oddity)
        text = f"{who} (simulation {simulation}{where}) {finding}. If that is a failure, {fix}."
        return Diagnostic(topic, text, output, (simulation,))


def _outermost(side: Series, simulations: list[int]) -> dict[int, float]:
    """The least and the largest value that some simulations have in a series, by simulation."""
    is_theirs = np.isin(side.ids, simulations)
    ids, values = side.ids[is_theirs], side.values[is_theirs]
    if not values.size:
        return {}
    return {int(ids[place]): float(values[place]) for place in (values.argmin(), values.argmax())}


def _code_warning(code: Code) -> Diagnostic:
    return Diagnostic(Topic.FAILURE_CODE, describe_code(code), code.output, (code.simulation,))


def _without_repeats(warnings: Iterator[Diagnostic]) -> list[Diagnostic]:
    """The first warning for each key. But for codes, a simulation is named only for the first thing odd about it."""
    kept = []
    keys: set[str] = set()
    named: set[int] = set()
    for warning in warnings:
        is_news = warning.topic is Topic.FAILURE_CODE or named.isdisjoint(warning.simulations)
        if is_news and warning.key not in keys:
            kept.append(warning)
        keys.add(warning.key)
        named.update(warning.simulations)
    return kept
