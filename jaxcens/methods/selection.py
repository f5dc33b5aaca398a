"""Information criteria, by which a study selects among its fitted families. Lower is better."""

from typing import Any

import jax.numpy as jnp

from jaxcens.backend.arrays import floating
from jaxcens.inference.headings import Heading
from jaxcens.inference.results import Estimate
from jaxcens.inference.targets import Target
from jaxcens.numerics.status import Status, first_cause, only_if_ok
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import Method
from jaxcens.summaries.selections import Selections


def information_criteria(
    log_likelihood: Any, parameters: int, failures: Any, xp: Any = jnp
) -> dict[str, Any]:
    """AICc and HQIC are inf where there are too few failures for their penalty."""
    spare, deviance = failures - parameters - 1, -2 * log_likelihood
    return {
        "aic": deviance + 2 * parameters,
        "aicc": xp.where(
            spare > 0, deviance + 2 * parameters * failures / xp.where(spare > 0, spare, 1), xp.inf
        ),
        "bic": deviance + parameters * xp.log(failures),
        "hqic": deviance + 2 * parameters * xp.log(xp.where(failures > 1, xp.log(failures), xp.inf)),
    }


class Aic(Method):
    word = "aic"
    needs = frozenset({MLE})
    covers, result_type, takes_base = (Heading,), Selections, False

    def result(self, test: AnalysedTest, target: Target) -> Estimate:
        fit = test.read(MLE)
        value = information_criteria(fit.log_likelihood, len(fit.free), test.sample.failures)[self.word]
        # A family with no MLE is not selected, and leaves the choice to the others.
        is_out = fit.status == Status.NO_FINITE_MLE
        status = jnp.where(is_out, first_cause(), fit.status)
        return Estimate(only_if_ok(status, jnp.where(is_out, jnp.inf, value)), floating(jnp.nan), status)


class Aicc(Aic):
    word = "aicc"


class Bic(Aic):
    word = "bic"
