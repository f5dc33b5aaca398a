"""Words for a prediction that is missing, or that promises too much."""

import functools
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


@functools.singledispatch
def why_undefined(target: Target, method: Method, sample: Samples) -> str:
    return f"{method.name} for {target.name} is undefined: {method.why_undefined(target)}"


@why_undefined.register
def _(target: Prediction, method: Method, sample: Samples) -> str:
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
    if method.own_code:
        reason = method.why_undefined(target)
    elif method.result_type is Intervals:
        reason = "the unit may never fail, or almost no resample has such a unit."
    elif method.reads(Stage.POSTERIOR):
        reason = "the predictive expectation that it needs is infinite. The absolute loss needs none."
    else:
        reason = "at this fit its mean is infinite. Use the estimator median."
    return f"{method.name} for {target.name} is undefined: {reason}"


def prediction_notes(analysis: Analysis, has_a_plan: bool) -> Iterator[str]:
    if PlugIn() in analysis.methods and Calibrated() not in analysis.methods:
        cure = "calibrated" if has_a_plan else "credible, with priors,"
        yield (
            "A plug-in interval takes the estimates for the truth, so it is too short. "
            f"The interval {cure} corrects that."
        )
