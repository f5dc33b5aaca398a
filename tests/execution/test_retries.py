import numpy as np

import jaxcens as jc
from jaxcens.censoring.plans import as_plans
from jaxcens.inference.strategy import Effort
from jaxcens.requests.building import build_request
from jaxcens.requests.request import Measure, Subject
from jaxcens.stages.retries import settled
from jaxcens.summaries.series import Replicated

OK, OPEN = int(jc.Status.OK), int(jc.Status.NOT_CONVERGED)


def test_only_the_open_stage_runs_again_and_only_open_results_change():
    priors = {"": dict.fromkeys(["shape", "scale"], "gamma(1, 1)")}
    measure = Measure(["shape"], ["mle", "mps", "squared"], ["wald"])
    analysis = build_request(Subject(jc.Weibull, (), as_plans(jc.Plan(9))), priors, measure).analysis
    statuses = {"mle": [OPEN, OK, OK], "mps": [OK] * 3, "squared": [OK, OK, OPEN], "wald": [OPEN, OPEN, OK]}
    calls = []

    def again(attempt, samples):
        calls.append(
            ([m.name for m in attempt.methods], attempt.for_fits.effort, attempt.nodes, samples.tolist())
        )
        status = np.full(len(samples), OPEN if attempt.nodes == 120 else OK)
        return [Replicated(status, np.full(len(samples), len(calls)))] * len(attempt.entries)

    results = settled(analysis, [Replicated(np.array(s), np.zeros(3)) for s in statuses.values()], again)
    assert calls == [
        (["mle", "wald"], Effort.RESTARTS, 40, [0, 1]),
        (["squared"], Effort.NEWTON, 120, [2]),
        (["squared"], Effort.NEWTON, 240, [2]),
    ]
    assert [result.numbers.tolist() for result in results] == [[1, 0, 0], [0, 0, 0], [0, 0, 3], [1, 1, 0]]
    assert not any(result.status.any() for result in results)
