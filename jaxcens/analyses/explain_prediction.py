"""Words for a result that is undefined, and for a prediction that promises too much."""

from collections.abc import Iterator

import jax

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.samples import Samples
from jaxcens.inference.prediction.targets import Prediction, Removed
from jaxcens.inference.targets import Target
from jaxcens.methods.calibrated import Calibrated
from jaxcens.methods.plug_in import PlugIn
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import Stage
from jaxcens.stages.method import Method
from jaxcens.summaries.intervals import Intervals


@jax.jit
def _given(target: Prediction, sample: Samples) -> Prediction:
    return target.given(sample)


def _of_a_prediction(method: Method) -> str:
    if method.result_type is Intervals:
        return "the unit may never fail, or almost no resample has such a unit."
    if method.reads(Stage.POSTERIOR):
        return "the predictive expectation that it needs is infinite. The absolute loss needs none."
    return "at this fit its mean is infinite. Use the estimator median."


def _of_the_method(target: Target, method: Method) -> str:
    is_ours_to_predict = isinstance(target, Prediction) and not method.own_code
    return _of_a_prediction(method) if is_ours_to_predict else method.why_undefined(target)


def usual_reason(target: Target, method: Method) -> str:
    """Why a result is `undefined`, and the cure, where there is no one sample to look at."""
    reason = _of_the_method(target, method)
    if isinstance(target, Removed):
        return f"the test censored no such unit. Name another, or use failures-by(t). Or else {reason}"
    return reason


def why_undefined(target: Target, method: Method, sample: Samples) -> str:
    if isinstance(target, Removed):
        seen, (number, rank) = interpret(_given, target, sample).seen, target.arguments
        if seen.units < rank:
            units = f"only {seen.units:g}" if seen.units else "no units"
            return (
                f"{target.name} is undefined: this test censored {units} at failure {number:g}. "
                "Name another, or use failures-by(t)."
            )
        if not seen.are_alike:
            return (
                f"{target.name} is undefined: the units censored at failure {number:g} differ in "
                "their stress. Use failures-by(t)."
            )
    return f"{method.name} for {target.name} is undefined: {_of_the_method(target, method)}"


def prediction_notes(analysis: Analysis, has_a_plan: bool) -> Iterator[str]:
    if PlugIn() in analysis.methods and Calibrated() not in analysis.methods:
        cure = "calibrated" if has_a_plan else "credible, with priors,"
        yield (
            "A plug-in interval takes the estimates for the truth, so it is too short. "
            f"The interval {cure} corrects that."
        )
