"""The `buffered` method."""

from __future__ import annotations

from collections.abc import Sequence

from relc.backends.buffered.branching import Certifier
from relc.backends.buffered.local import LocalSearch
from relc.backends.buffered.problem import SampleProblem, lower_sample_problem
from relc.ir.model import Model
from relc.runtime.run import DEFAULT_SAMPLED_GAP, Plan, Run

# Without a time limit, certifying stops after this many operations on single outcomes. A sample above
# this size gets more in proportion, and a gap below the default gets this many times as much.
CERTIFYING_EFFORT, USUAL_SAMPLES, TIGHT_GAP_EFFORT = 5e9, 400_000, 3.0


class BufferedPlan(Plan):
    def __init__(self, problem: SampleProblem) -> None:
        self._problem = problem

    def search(self, run: Run) -> None:
        problem = self._problem
        if problem.is_calibrated:
            run.notes.append(
                "An ordinary probability is sought by calibrating a buffered target, which proves no bound."
            )
        local = LocalSearch(problem, run)
        local.search()
        local.report_undefined()
        local.finish()
        # With a calibrated level the boxes prove nothing, but they still find good whole numbers.
        if not problem.is_calibrated or problem.model.whole.any():
            self._branch(local, run)
            local.finish()

    def _branch(self, local: LocalSearch, run: Run) -> None:
        proves = not self._problem.is_calibrated
        size = max([USUAL_SAMPLES, *(working.outcomes.size for working in local.sets.values())])
        allowed = CERTIFYING_EFFORT * size / USUAL_SAMPLES
        allowed *= TIGHT_GAP_EFFORT if proves and run.gap < DEFAULT_SAMPLED_GAP else 1.0
        certifier = Certifier(local)
        while not certifier.is_done:
            if certifier.effort > allowed and (run.time_limit is None or not proves):
                if proves:
                    run.notes.append(
                        f"Certifying stopped at its set effort, after {certifier.boxes:,} boxes; "
                        "with --time-limit it goes on for that long."
                    )
                return
            certifier.step()
            if proves:
                run.prove(certifier.bound)
            run.tick()

    def explain(self) -> Sequence[str]:
        ending = (
            "The buffered level of each ordinary probability is calibrated on the sample; no bound is proven."
            if self._problem.is_calibrated
            else "Branch and bound on the design then proves a bound, which holds for this sample."
        )
        search = "A local search on the worst outcomes finds designs, and checks them on the full sample."
        return [*self._problem.describe(), search, ending]


def prepare(model: Model) -> Plan:
    return BufferedPlan(lower_sample_problem(model))
