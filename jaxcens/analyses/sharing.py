"""Likelihood-ratio tests of the parameters that samples or causes share."""

import math
from collections.abc import Iterator
from typing import Any

from jaxcens.analyses.findings import mle_of
from jaxcens.errors import InputError
from jaxcens.inference.results import Fit
from jaxcens.inference.space import known_in
from jaxcens.lifetimes.model import model_class
from jaxcens.lifetimes.structure import Structure
from jaxcens.numerics.status import Status
from jaxcens.requests.identifiable import histories_in, levels_in_data, lost_on_a_ramp, unidentified


def _wider_fit(fit: Fit, name: str, samples: Any) -> Fit | None:
    """None if the model with that parameter separate cannot be identified, or is past the limits."""
    known = known_in(fit)
    try:
        wider: Structure = fit.model.structure.unsharing(name)
    except InputError:
        return None
    if wider.stresses and (
        unidentified(wider, known, levels_in_data(wider, samples))
        or lost_on_a_ramp(wider, known, histories_in(samples))
    ):
        return None
    return mle_of(model_class(wider), samples, known)


def sharing_tests(fit: Fit, samples: Any) -> Iterator[dict[str, Any]]:
    """Twice the rise in log-likelihood when one parameter is made separate, against χ²."""
    from scipy.special import chdtrc

    if fit.statuses is None or fit.status != Status.OK:
        return
    for name in fit.free:
        freedom = sum(name in component.names for component in fit.model.structure.components) - 1
        if not freedom:
            continue
        wider = _wider_fit(fit, name, samples)
        statistic = math.nan if wider is None else 2 * float(wider.log_likelihood - fit.log_likelihood)
        statistic = 0.0 if statistic < 0 else statistic
        yield {
            "shared": name,
            "status": str(Status.UNDEFINED if wider is None else Status(int(wider.status))),
            "chi_square": statistic,
            "df": freedom,
            "p_value": float(chdtrc(freedom, statistic)),
        }
