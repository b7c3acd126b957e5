"""The screen of a problem with cases. A trial is then one design in one case, and a dossier holds those of a design."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from swarmdist.coordinator.jobs import Dossier, Trial
from swarmdist.coordinator.options import Options
from swarmdist.coordinator.screen import Screen, evaluation_of
from swarmdist.problem.case_evaluator import CaseEvaluator
from swarmdist.problem.designs import Key, design_key
from swarmdist.problem.evaluator import Assessment
from swarmdist.problem.expression import Array
from swarmdist.problem.problem import Problem, compiled
from swarmdist.problem.simulator import Outcome, Outputs
from swarmdist.problem.variables import Design
from swarmdist.record.simulation import Simulation, arrays_of
from swarmdist.swarm.interface import Evaluation, Proposal


class _Outputs(Mapping[str, Outputs]):
    """Those of some results by case, read as they are asked for."""

    def __init__(self, results: Mapping[str, Simulation]) -> None:
        self._results = results

    def __getitem__(self, case: str) -> Outputs:
        return arrays_of(self._results[case])

    def __contains__(self, case: object) -> bool:
        return case in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)


class CaseScreen(Screen):
    """An algorithm that picks its cases is told of each. Any other hears of a design once all of them are there."""

    evaluator: CaseEvaluator

    def begin(self, workers: int) -> None:
        self._dossiers: dict[Key, Dossier] = {}
        self.context._cases = self.evaluator.cases * (not self.noisy and not self._all_cases)
        super().begin(workers)
        self._lazy = self._algorithm._picks_cases

    def knows(self, x: Design) -> bool:
        return design_key(x) in self._dossiers

    def _dossier(self, x: Design, position: Array, cheap: Assessment, case: str | None = None) -> Dossier:
        """Under noise, a design that is whole or has that case already begins another."""
        dossier = self._dossiers.get(key := design_key(x))
        if dossier is None or (self._repeats and not dossier.failed and (case is None or case in dossier.trials)):
            dossier = self._dossiers[key] = Dossier(x, position, cheap)
        return dossier

    def _trial(self, dossier: Dossier, case: str, proposer: str | None) -> Trial:
        trial = Trial(dossier.x, (design_key(dossier.x), case), dossier.position, dossier.cheap, proposer=proposer)
        trial.case, trial.dossier, dossier.trials[case] = case, dossier, trial
        trial.corner = dossier.corner
        return trial

    def _queue_rest(self, dossier: Dossier, proposer: str | None) -> None:
        for case in (case for case in self.evaluator.cases if case not in dossier.trials):
            self._queued.append(trial := self._trial(dossier, case, proposer))
            trial.unasked = True

    def _screened(self, proposal: Proposal) -> Trial | None:
        if (x := self._inside(proposal)) is None:
            return None
        dossier, proposer = self._dossiers.get(design_key(x)), proposal._source or self._settings.name
        if dossier is None or (self._repeats and not dossier.failed):
            cheap = self.check((design := proposal._corner_of) or x)
            if not (dossier or design) and self._turns_away(proposal, cheap):
                return None
            dossier = self._dossier(x, proposal.position, cheap)
            dossier.corner = self.evaluator.corners.label(design, x) if design else None
        if (case := proposal._case) is None:
            return self._whole(dossier, proposal, proposer)
        if case not in dossier.trials:
            (trial := self._trial(dossier, case, proposer)).proposals.append(proposal)
            return trial
        self.cached += 1
        if case in dossier.results or case in dossier.failed:  # the algorithm has had it
            self._algorithm.tell(proposal, Evaluation("skipped", None, (), 0.0, _case=case))
        else:
            dossier.trials[case].proposals.append(proposal)
        return None

    def _whole(self, dossier: Dossier, proposal: Proposal, proposer: str) -> Trial | None:
        if dossier.failed or dossier.is_judged:
            self.cached += 1
            whole = None if dossier.failed else self.evaluator.assess(dossier.x, self.outputs_of(dossier))
            self._algorithm.tell(proposal, replace(evaluation_of(dossier.cheap, whole), _design=dossier.x))
            return None
        self.cached += bool(dossier.proposals)
        dossier.proposals.append(proposal)
        self._queue_rest(dossier, proposer)
        return self._queued.popleft() if self._queued else None

    def outputs_of(self, dossier: Dossier) -> Outputs:
        return self.evaluator.flat(_Outputs(dossier.results))

    def admit(
        self, x: Design, position: Array, cheap: Assessment, case: str | None = None, corner: str | None = None
    ) -> Trial:
        """Without a `case` it stands for all that the design lacks."""
        dossier = self._dossier(x, position, cheap, case)
        dossier.corner = dossier.corner or corner
        if case is None:
            return Trial(x, design_key(x), position, cheap, unasked=True, dossier=dossier)
        trial = dossier.trials.get(case) or self._trial(dossier, case, None)
        trial.unasked = True
        return trial

    def knows_case(self, x: Design, case: str | None) -> bool:
        dossier = self._dossiers.get(design_key(x))
        return dossier is not None and (case is None or case in dossier.trials)

    def queue(self, trial: Trial) -> None:
        assert trial.dossier
        if trial.case is None:
            self._queue_rest(trial.dossier, trial.proposer)
        else:
            self._queued.append(trial)

    def queue_unfinished(self) -> None:
        """An algorithm that picks its cases goes back for those that matter."""
        for dossier in self._dossiers.values() if not self._lazy else ():
            if not dossier.failed and (not dossier.is_lost or self._settings._samples):
                self._queue_rest(dossier, next((own.proposer for own in dossier.trials.values()), None))

    def withdraw(self, x: Design, case: str | None = None) -> Trial | None:
        dossier = self._dossiers.get(design_key(x))
        if (trial := dossier and dossier.trials.get(case or "")) and trial in self._queued:
            self._queued.remove(trial)
            return trial
        return None

    def has_failed(self, key: Key) -> bool:
        return key[0] in self._dossiers and key[1] in self._dossiers[key[0]].failed

    def reopen(self, trial: Trial, simulate: bool) -> None:
        assert trial.dossier and trial.case
        trial.dossier.failed.discard(trial.case)
        self._algorithm._forget(trial.position)
        trial.proposals, trial.unasked, trial.attempts = [], True, 0
        self._queued.append(trial)
        if not self._lazy:
            self._queue_rest(trial.dossier, trial.proposer)

    def assess(self, trial: Trial, outcome: Outcome) -> Assessment | None:
        assert trial.dossier and trial.case
        others = {case: own for case, own in trial.dossier.results.items() if case != trial.case}
        trial.partial = self.evaluator.admit_case(trial.x, outcome, trial.case, _Outputs(others))
        return trial.partial and Assessment(None, [], trial.partial.violation)

    def tell(self, trial: Trial, simulated: Assessment | None, outputs: Outputs | None = None) -> None:
        dossier, partial, self._fruitless = trial.dossier, trial.partial if simulated else None, 0
        assert dossier and trial.case
        was_open, trial.partial = not dossier.failed, None
        if partial is None:
            dossier.failed.add(trial.case)
            self._drop_queued(dossier)
        whole = evaluation_of(dossier.cheap, partial and partial.whole)
        whole._design, whole._is_corner = trial.x, bool(trial.corner)
        if whole.feasible and whole.objective is not None and not self._settings._samples:
            self._best = min(self._best, whole.objective)
        if self._designs and (partial is None or partial.whole or (self._lazy and partial.violation)):
            self._closed.add(design_key(dossier.x))
        if self._lazy:
            own = replace(whole, status="ok" if partial else "failed", simulated=(), pieces=(), _partial=partial)
            own._case, own._simulation = trial.case, trial.result.id if trial.result else 0
            self._pass_on(own, trial.position, trial.proposals, unasked=not trial.proposals)
        elif was_open and (partial is None or partial.whole):
            whole._simulation = max((own.id for own in dossier.results.values()), default=0)
            if partial and partial.whole and (self._algorithm._models_terms or self.noisy):
                whole._terms = self.evaluator.terms(dossier.x, self.outputs_of(dossier), partial.whole)
            if self.context._estimates:
                self.context._estimates.add(dossier.x, dossier.position, whole)
            proposals, dossier.proposals = dossier.proposals, []
            self._pass_on(whole, dossier.position, proposals, unasked=not proposals)
        self.misses.passed |= not dossier.cheap.violation

    def _drop_queued(self, dossier: Dossier) -> None:
        for trial in [own for own in self._queued if own.dossier is dossier]:
            self._queued.remove(trial)
            del dossier.trials[trial.case or ""]
            for proposal in trial.proposals:
                self._algorithm.tell(proposal, Evaluation("skipped", None, (), 0.0, _case=trial.case))


def screen_of(problem: Problem, options: Options, tally: list[int], spent: int, noisy: bool = False) -> Screen:
    return (CaseScreen if compiled(problem).definitions.cases else Screen)(problem, options, tally, spent, noisy)
