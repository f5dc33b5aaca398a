"""One fit from the fits of a likelihood's factors, with a status for each parameter."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Known
from jaxcens.inference.results import Fit
from jaxcens.models.model import Factor, Model
from jaxcens.numerics.status import Status, first_cause, only_if_ok


def _statuses(factor: Factor, fit: Fit, any_failure: Array) -> dict[str, Array]:
    lacking = factor.model.lacking(factor.model.observe(factor.samples))
    is_idle = (fit.status == Status.NO_FAILURES) & any_failure
    return {
        name: first_cause(
            (is_idle, Status.NO_FINITE_MLE), fit.status, (lacking.get(own, 0) > 0, Status.NO_FINITE_MLE)
        )
        for own, name in factor.names.items()
    }


def joined(
    whole: Model, sample: Samples, known: Known, factors: Sequence[Factor], fits: Sequence[Fit]
) -> Fit:
    free, data = whole.free(known), whole.observe(sample)
    values, statuses = {}, dict[str, Array]()
    for factor, fit in zip(factors, fits, strict=True):
        statuses |= _statuses(factor, fit, whole.events(data) > 0)
        for own in fit.free:
            name = factor.names[own]
            values[name] = only_if_ok(statuses[name], getattr(fit.model, own))
    order = np.array([list(values).index(name) for name in free])
    exists = jnp.stack([statuses[name] == Status.OK for name in free])
    covariance = block_diag(*(fit.covariance for fit in fits))[order][:, order]
    at, status = whole.kind(**known, **values), first_cause(*(statuses[name] for name in free))
    return Fit(
        model=at,
        covariance=jnp.where(exists & exists[:, None], covariance, jnp.nan),
        status=status,
        log_likelihood=only_if_ok(status, whole.log_likelihood(at, data)),
        limit=jnp.int8(-1),
        several_peaks=reduce(jnp.logical_or, (fit.several_peaks for fit in fits)),
        free=free,
        criterion=fits[0].criterion,
        statuses=statuses,
    )
