"""Confirming the answer. One repeat vouches for a source: this start's simulator, an earlier start, or a table.

An old source is checked first, and that vouches for this simulator too. Otherwise the simulator is checked as late as
is free. If a repeat differs, nothing is recommended and nothing else starts, while repeats that run alone show why.
"""

from dataclasses import dataclass, field

from swarmdist.coordinator.agreement import difference, is_rounding_of
from swarmdist.coordinator.jobs import Candidate, Trial
from swarmdist.coordinator.recorder import CLASHES, Recorder
from swarmdist.diagnostics import Diagnostic, Topic
from swarmdist.problem.doubts import AGREEMENT
from swarmdist.problem.simulator import Outcome
from swarmdist.record.designs import Scenario
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.record.trust import Source, accept_advice

PROPOSER = "confirm"
UNREPEATABLE = "unrepeatable"  # a reason to stop
_NOISY = "it is noisy. Add noisy = true to the simulator, and resume the run"
_WIDE = 0.9  # a difference that is not worth giving in percent
_MOST_FAILURES = 3  # of repeats, in one start


@dataclass
class _Check:
    """A result that is being repeated."""

    original: Simulation
    repeats: list[Simulation] = field(default_factory=list)
    is_running: bool = False


class Confirmation:
    def __init__(self, recorder: Recorder, is_wanted: bool, crowded: set[int]) -> None:
        """`crowded` gains each attempt of this start that has run beside another."""
        self._recorder = recorder
        self._ledger = recorder.ledger
        self._sources = recorder.ledger.sources
        self._evaluator = recorder.screen.evaluator
        self.is_wanted = is_wanted
        self._crowded = crowded
        self._check: _Check | None = None
        self._failed: list[Simulation] = []  # the originals whose repeats have failed
        self._rounded: set[Source] = set()  # tables that are true, but too coarse to be recommended from
        self._old_sources = self._unvouched_old_sources()
        self.is_serial = False  # calls have disturbed each other, so one must run at a time

    def _unvouched_old_sources(self) -> list[Source]:
        """Those that have results. The best design's comes first."""
        ledger = self._ledger
        results = [each for each in (*ledger.verdicts.front_members, *ledger.simulations) if each.status == "ok"]
        return list(dict.fromkeys(self._sources.of(result.id) for result in results))

    # What to repeat, and when

    @property
    def _can_check(self) -> bool:
        return self.is_wanted and len(self._failed) < _MOST_FAILURES and not self._ledger.refusal

    @property
    def is_owed(self) -> bool:
        """Whether a repeat is under way, or the answer as it stands would take one."""
        return self._check is not None or (self._can_check and self._unvouched_leader() is not None)

    @property
    def reserve(self) -> int:
        """The simulations that the search must leave unspent."""
        is_open = self._can_check and not self._check and not self._sources.has_repeated(self._sources.current)
        return 1 if is_open else 0

    @property
    def needs_quiet(self) -> bool:
        """Whether a repeat has differed, so that the next must run alone."""
        return self._check is not None and bool(self._check.repeats)

    def next_trial(self, is_ending: bool, is_alone: bool) -> Trial | None:
        """The repeat that is due, if one is. `is_ending` says that the answer's own can wait no longer."""
        if self._check is None and self._can_check:
            original = self._result_of_old_source()
            if original is None and is_ending:
                original = self._unvouched_leader()
            self._check = _Check(original) if original else None
        check = self._check
        if check is None or check.is_running or (self.needs_quiet and not is_alone):
            return None
        check.is_running = True
        x, position = self._evaluator.codec.place(check.original.x)
        design = Candidate(x, position=position, cheap=self._recorder.screen.check(x))
        return Trial(design, Scenario(check.original.case), PROPOSER, original=check.original)

    def take_up(self, trial: Trial) -> None:
        """Await a repeat that an earlier start has left in a queue."""
        assert trial.original
        self._check = _Check(trial.original, is_running=True)

    def _result_of_old_source(self) -> Simulation | None:
        """The best result of the first old source that nothing has vouched for."""
        while self._old_sources:
            source = self._old_sources[0]
            if not self._sources.is_vouched_for(source) and source not in self._rounded:
                group = self._sources.group_of(source)
                results = [each for each in self._ranked_results() if self._sources.of(each.id) in group]
                if original := next(filter(self._can_repeat, results), None):
                    return original
            self._old_sources.pop(0)
        return None

    def _ranked_results(self) -> list[Simulation]:
        sign = self._evaluator.sign
        results = [each for each in self._ledger.simulations if each.status == "ok" and not each.corner]
        results.sort(key=lambda each: (each.objective is None, each.violation or 0.0, sign * (each.objective or 0.0)))
        return [*self._leaders(), *results]

    def _leaders(self) -> list[Simulation]:
        """The simulations behind the answer. Those in a case that governs come first."""
        governing = {margin.case for margin in self._ledger.verdicts.ranking.margins if margin.active}
        return sorted(self._ledger.verdicts.front_members, key=lambda member: member.case not in governing)

    def _can_repeat(self, result: Simulation) -> bool:
        if result.id in self._ledger.repeats or result.case not in (self._ledger.statement.cases or [None]):
            return False
        if result.id in self._ledger.lacking or any(result is failed for failed in self._failed):
            return False
        arrays_of(result)  # which shows whether they are lost
        return result.id not in self._ledger.arrays.lost

    def _unvouched_leader(self) -> Simulation | None:
        for leader in self._leaders():
            source = self._sources.of(leader.id)
            if not self._sources.is_vouched_for(source) and leader.id not in self._ledger.arrays.lost:
                return leader
        return None

    # What a repeat shows

    def take_failure(self, trial: Trial) -> None:
        """Give up on a repeat that has failed for good. Another may follow."""
        assert trial.original and trial.result
        self._failed.append(trial.original)
        text = (
            f"Simulation {trial.result.id} was to repeat simulation {trial.original.id}, and failed: "
            f"{trial.result.cause}. The simulator does not always work at that design."
        )
        self._recorder.warn([Diagnostic(Topic.FAILED_REPEAT, text)])
        if self._check and self._check.repeats and len(self._failed) < _MOST_FAILURES:
            self._check.is_running = False
        else:
            self.close()

    def take_result(self, repeat: Simulation) -> None:
        check = self._check
        assert check
        check.is_running = False
        if repeat.status != "ok":  # it was withdrawn, since it ran beside another
            return
        if check.original.status != "ok":
            self._check = None
            self._recorder.withdraw([], "", replacement=repeat.id)
            self._settle()
            return
        earlier = [check.original, *check.repeats]
        check.repeats.append(repeat)
        shares = [difference(each, repeat, self._evaluator, self._ledger) for each in earlier]
        if len(earlier) == 1 and self._is_rounded_row(check.original, repeat, shares[0]):
            self._replace_row(check.original, repeat)
        elif min(shares) <= AGREEMENT:
            self._conclude(earlier, shares, repeat)
        elif self._is_fresh_and_alone(repeat) and any(map(self._is_fresh_and_alone, earlier)):
            self._refuse(check, _NOISY)
        else:
            self._dispute(f"{self._describe(check)} Until it is known why, no design is recommended.")

    def _is_fresh(self, result: Simulation) -> bool:
        return self._sources.of(result.id) == self._sources.current

    def _is_fresh_and_alone(self, result: Simulation) -> bool:
        return self._is_fresh(result) and result.id not in self._crowded

    def _is_rounded_row(self, row: Simulation, repeat: Simulation, share: float) -> bool:
        """Whether a table's row is true, yet rounded by enough to matter."""
        source = self._sources.of(row.id)
        if not source.is_table:
            return False
        if share <= AGREEMENT:
            return bool(repeat.violation) and not row.violation
        return is_rounding_of(row, repeat, self._results_of({source}), self._evaluator.needed)

    def _replace_row(self, row: Simulation, repeat: Simulation) -> None:
        self._check = None
        self._rounded.add(self._sources.of(row.id))
        self._recorder.withdraw([row.id], f"simulation {repeat.id} has its outputs unrounded", repeat.id)

    def _conclude(self, earlier: list[Simulation], shares: list[float], repeat: Simulation) -> None:
        """Act on a repeat that agrees with an earlier result. Whatever differs from those two is wrong."""
        check = self._check
        assert check
        wrong = [result for result, share in zip(earlier, shares, strict=True) if share > AGREEMENT]
        if any(map(self._is_fresh_and_alone, wrong)):
            self._refuse(check, _NOISY)
            return
        self._check = None
        least = min(shares)
        self._recorder.record("confirmed", id=earlier[shares.index(least)].id, by=repeat.id)
        if least:
            text = f"Simulation {repeat.id} repeats an earlier one to within {100 * least:.2g}%, which is near enough."
            self._recorder.warn([Diagnostic(Topic.SMALL_DIFFERENCE, text)])
        if any(map(self._is_fresh, wrong)):
            self._go_serial(f"{self._describe(check)} Run alone, it repeats, so its calls disturb each other.")
        if check.original in wrong and not self._is_fresh(check.original):
            self._withdraw_source(check)
        elif check.original.status != "ok":
            self._recorder.withdraw([], "", replacement=repeat.id)
        self._settle()

    def _results_of(self, sources: set[Source]) -> list[Simulation]:
        """Those that count, and the suspects, which `accept` could bring back."""
        ledger = self._ledger
        theirs = [each for each in ledger.simulations if self._sources.of(each.id) in sources]
        return [each for each in theirs if ledger.is_result_or_suspect(each)]

    def _withdraw_source(self, check: _Check) -> None:
        """Take back the results of an old source that this simulator does not repeat."""
        source = self._sources.of(check.original.id)
        stale = self._results_of(self._sources.group_of(source) - {self._sources.current})
        whose = "from there" if source.origin else "of earlier starts"
        cause = "the simulator has changed since, or something that it reads has"
        if source.is_table:
            cause = "the table is of another simulator, or in other units"
        text = f"{self._describe(check)} So {cause}. The results {whose} are withdrawn: {len(stale):,} in all."
        self._recorder.warn([Diagnostic(Topic.STALE_SOURCE, text, str(check.original.id))])
        repeats = [repeat for repeat in check.repeats if repeat.status == "ok"]
        self._recorder.withdraw(
            [each.id for each in stale],
            "the simulator does not repeat the results of its source",
            replacement=repeats[-1].id if repeats else None,
            is_stale=True,
        )

    def _describe(self, check: _Check) -> str:
        original, repeat = check.original, check.repeats[0]
        share = difference(original, repeat, self._evaluator, self._ledger)
        amount = f"by {100 * share:.2g}%" if share < _WIDE else "widely"
        name = f"the result from {original.source}" if original.source else f"simulation {original.id}"
        return f"Simulation {repeat.id} has the same design as {name}, yet differs from it {amount}."

    def _dispute(self, cause: str, stops: bool = False) -> None:
        self._recorder.record("disputed", reason=UNREPEATABLE, cause=cause, stops=stops)

    def _refuse(self, check: _Check, explanation: str) -> None:
        self._check = None
        text = f"The simulator does not repeat. {self._describe(check)} So {explanation}. All its results are kept."
        self._dispute(text, stops=True)

    def _settle(self) -> None:
        if UNREPEATABLE in self._ledger.verdicts.disputes:
            self._recorder.record("disputed", reason=UNREPEATABLE, cause=None)
            self._recorder.reviewer.give_leaders_margins()

    def close(self) -> None:
        """Decide a check that can go no further, on the safe side."""
        check = self._check
        if check and check.repeats and self._is_fresh(check.original):
            explanation = (
                "it is noisy, or its calls disturb each other. Resume with a few more simulations in the budget, "
                "which will show which"
            )
            self._refuse(check, explanation)
        elif check and check.repeats:
            self._withdraw_source(check)
            self._settle()
        self._check = None

    # Calls that disturb each other

    def watch_for_clashes(self, outcome: Outcome) -> None:
        """Once calls are known to share a file or an object, keep none of their results that ran beside another."""
        for warning in outcome.warnings:
            if warning.topic in CLASHES and not self.is_serial and not self._recorder.accepts(warning.topic):
                self._go_serial(f"Calls may disturb each other. {accept_advice(warning.topic)}")
        if self.is_serial:
            self._withdraw_crowded()

    def _go_serial(self, finding: str) -> None:
        self.is_serial = True
        text = f"{finding} Those that ran at once are withdrawn, and from here on one runs at a time."
        self._recorder.warn([Diagnostic(Topic.DISTURBANCE, text)])
        self._withdraw_crowded()

    def _withdraw_crowded(self) -> None:
        simulations = self._ledger.simulations
        ended = [number for number in sorted(self._crowded) if simulations[number - 1].status in ("ok", "failed")]
        if ended:
            self._recorder.withdraw(ended, "it ran beside another call, and may have got that one's result")
