"""Which results are suspect: by their files, their lengths, their words, their logs and their values.

An optimiser seeks out whatever flatters a design, and a solve that went wrong often does. A plain sign of failure
counts in any result. One that only a comparison shows is followed up once a recommended design has it.

`peers` keeps what results are compared with, `oddities` says what is odd by the tests in `odd_signs`, and `odd_wording`
puts that in words. The answer is worked out anew at each look, so later results may clear a suspect.
"""

from collections.abc import Collection, Iterator

import numpy as np

from swarmdist.coordinator.watchers.odd_signs import awaits_peers
from swarmdist.coordinator.watchers.odd_wording import sign_of, with_implied
from swarmdist.coordinator.watchers.oddities import Code, Examiner, FarValue
from swarmdist.coordinator.watchers.peers import Peers, Series, Trait
from swarmdist.diagnostics import Topic
from swarmdist.problem.evaluator import Evaluator
from swarmdist.problem.simulator import Outputs, Provenance
from swarmdist.record.ledger import Ledger
from swarmdist.record.simulation import Simulation, arrays_of, brief_outputs
from swarmdist.record.trust import Sign

_EVERY_RESULT = 200  # the first results, which are each followed by a look
_GROWTH = 1.05  # of the number of results, between two later looks
_ENOUGH_VALUES = 8  # results, among which a plateau shows before the run ends

# The signs that a later start can judge again. Files and logs are known only to the start that saw them.
IN_OUTPUTS = frozenset(
    {
        Topic.ODD_LENGTH,
        Topic.ODD_END,
        Topic.ODD_WORD,
        Topic.ODD_OUTPUT,
        Topic.ODD_VALUE,
        Topic.FAILURE_CODE,
        Topic.DECLARED_FAILURE,
    }
)
IN_PROVENANCE = frozenset({Topic.ODD_FILES, Topic.ODD_MATCHES, Topic.ODD_LOG})

Finding = tuple[int, Sign]  # a simulation, and what is against it


class Suspicion:
    def __init__(self, evaluator: Evaluator, ledger: Ledger) -> None:
        self._evaluator = evaluator
        self._ledger = ledger
        self._accepted = with_implied(evaluator.accepted)
        self._provenances: dict[int, Provenance] = {}  # of this start's results, where they have files or logs
        self._reported: dict[int, Sign] = {}
        self._declared: dict[int, Sign] | None = None
        self.forget_peers()

    def forget_peers(self) -> None:
        """Begin anew, as after a withdrawal. The results that are left must be noted again."""
        self._peers = Peers(self._evaluator.needed)
        self._examiner = Examiner(self._peers, self._evaluator, self._ledger)
        self._noted: set[int] = set()
        self._last_look = 0  # the number of results that there were then

    def note(self, result: Simulation, outputs: Outputs, provenance: Provenance | None) -> None:
        if result.id in self._noted:
            return
        self._noted.add(result.id)
        if provenance and provenance.troubles is not None:
            self._provenances[result.id] = provenance
        self._peers.note(result, outputs, provenance or self._provenances.get(result.id))

    def report(self, simulation: int, sign: Sign) -> None:
        """Take in a sign that was found elsewhere."""
        self._reported.setdefault(simulation, sign)
        self._peers.has_news = True

    def report_outlier(self, simulation: int) -> None:
        """Take in a result that the search keeps out of its models."""
        oddity = self._examiner.most_outlying(simulation)
        if oddity and not self._is_accepted_code(oddity):
            self.report(simulation, sign_of(Topic.OUTLIER, oddity))

    def _is_accepted_code(self, far: FarValue) -> bool:
        return sign_of(Topic.FAILURE_CODE, Code(far.output, far.value)).entry in self._accepted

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

    @property
    def best_awaits_peers(self) -> bool:
        """Whether an output of the best design's objective looks odd, beside too few others to judge it by.

        The search stays where the objective is flattered, so it would never bring those. This goes through all results,
        and so is judged only with each look.
        """
        best = self._ledger.best
        if best is None or self._evaluator.cases or self._last_look != self._peers.count:
            return False
        judging = self._evaluator.judging
        for name in judging.definitions.outputs(judging.objectives[0].expression.names):
            value = brief_outputs(best)[0].get(name)
            if isinstance(value, int | float) and awaits_peers(value, self._peers.extremes[name].furthest()):
                return True
        return False

    @property
    def is_due(self) -> bool:
        """Whether a look is worth its time. A long run of ordinary results has few."""
        if self._last_look <= _EVERY_RESULT or self._peers.has_news or self._ledger.suspects:
            return True
        return self._peers.count >= int(self._last_look * _GROWTH)

    def suspects(self, final: bool) -> dict[int, Sign]:
        """Every result that is suspect now, with the plainest sign that the study does not accept.

        With `final` the run would end on these results, so less evidence must do.
        """
        simulations = self._ledger.simulations
        for number in self._ledger.suspects.keys() - self._noted:
            self.note(simulations[number - 1], arrays_of(simulations[number - 1]), None)
        self._peers.has_news = False
        self._last_look = self._peers.count
        found: dict[int, Sign] = {}
        for number, sign in self._findings(final):
            if self._ledger.is_result_or_suspect(simulations[number - 1]) and sign.entry not in self._accepted:
                found.setdefault(number, sign)
        return found

    def _findings(self, final: bool) -> Iterator[Finding]:
        """Yield all that is against any result, the plainest signs first."""
        yield from self._declared_failures().items()
        yield from self._beyond_review()
        yield from self._reported.items()
        for number, code in self._examiner.codes():
            yield number, sign_of(Topic.FAILURE_CODE, code)
        traits = self._peers.traits()
        for trait in traits:
            yield from self._plain_failures(trait)
        leaders = [member.id for member in self._ledger.verdicts.front_members]
        leaders += [corner.id for leader in self._ledger.front for corner in leader.corners]
        for trait in traits:
            yield from self._odd_classes(trait, leaders, final)
        yield from self._far_values(leaders, final)

    def _declared_failures(self) -> dict[int, Sign]:
        """The results of earlier starts that fail a `require` or a `failure_values` that the study has gained."""
        if self._declared is None:
            self._declared = {}
            if self._evaluator.declares_failures:
                self._declared = dict(self._find_declared_failures())
        return self._declared

    def _find_declared_failures(self) -> Iterator[Finding]:
        ledger = self._ledger
        for result in ledger.simulations:
            if not ledger.is_result_or_suspect(result) or result.case not in (ledger.statement.cases or [None]):
                continue
            cause = self._evaluator.failure(result.x, arrays_of(result), result.case)
            if cause and result.id not in ledger.arrays.lost:
                yield result.id, Sign(Topic.DECLARED_FAILURE, cause, None)

    def _beyond_review(self) -> Iterator[Finding]:
        """The suspects whose evidence this start does not have. They stay what they are."""
        for number, sign in self._ledger.suspects.items():
            has_evidence = sign.topic in IN_OUTPUTS or (sign.topic in IN_PROVENANCE and number in self._provenances)
            if not has_evidence:
                yield number, sign

    def _plain_failures(self, trait: Trait) -> Iterator[Finding]:
        for value, simulations in trait.classes.items():
            for oddity in self._examiner.plain_failures(trait, value):
                sign = sign_of(trait.topic, oddity)
                yield from ((number, sign) for number in simulations)

    def _suspects_of(self, topic: Topic) -> list[int]:
        return [number for number, sign in self._ledger.suspects.items() if sign.topic is topic]

    def _odd_classes(self, trait: Trait, leaders: list[int], final: bool) -> Iterator[Finding]:
        """If a leader or a suspect is odd in a trait, yield every result that is."""
        if len(trait.classes) < 2:
            return
        suspected = {trait.values[number] for number in self._suspects_of(trait.topic) if number in trait.values}
        watched = suspected | {trait.values[number] for number in leaders if number in trait.values}
        # A suspect stays one on less evidence than it took to become one, or it would come and go.
        if not any(self._examiner.odd_trait(trait, value, final or value in suspected) for value in watched):
            return
        for value, simulations in trait.classes.items():
            if oddity := self._examiner.odd_trait(trait, value, final or value in suspected):
                sign = sign_of(trait.topic, oddity)
                yield from ((number, sign) for number in simulations)

    def _far_values(self, leaders: list[int], final: bool) -> Iterator[Finding]:
        suspects = self._suspects_of(Topic.ODD_VALUE)
        # Values take many peers to tell, so they are looked at ever more rarely: at 1 to 6, 8, 9, 10, 12, 16, ...
        if not (final or suspects or self._peers.count.bit_count() <= 2):
            return
        has_enough = final or bool(suspects) or self._peers.count >= _ENOUGH_VALUES
        for output, extremes in self._peers.extremes.items():
            for side in extremes.sides():
                watched = _outermost(side, leaders) | _distinct(side, suspects)
                for value, simulation in watched.items():
                    oddity = self._examiner.far_value(output, side, simulation, value, has_enough)
                    if oddity and not self._is_accepted_code(oddity):
                        sign = sign_of(Topic.ODD_VALUE, oddity)
                        yield from ((number, sign) for number in side.ids[side.values == value].tolist())


def _distinct(side: Series, simulations: Collection[int]) -> dict[float, int]:
    """The values that some simulations have in a series, each with one of those."""
    is_theirs = np.isin(side.ids, list(simulations))
    return dict(zip(side.values[is_theirs].tolist(), side.ids[is_theirs].tolist(), strict=True))


def _outermost(side: Series, simulations: Collection[int]) -> dict[float, int]:
    """The least and the largest of those."""
    values = _distinct(side, simulations)
    return {value: values[value] for value in (min(values), max(values))} if values else {}
