"""What a fit maximises."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jax import Array

from jaxcens.backend.arrays import PyTree
from jaxcens.models.model import Model


@dataclasses.dataclass(frozen=True)
class Criterion:
    """`value(model, at, data)` is lanewise, and on about the scale of a log-likelihood.

    It is defined for models of the class `covers`. The estimate's covariance is the inverse of its
    Hessian, unless `covariance(model, at, free, data)` gives another. `like_likelihood` says that it
    has one peak wherever the likelihood has. One that `serves_bayes` can take the likelihood's place in a
    posterior. Unless it `has_errors`, the covariance is NaN.
    """

    name: str
    value: Callable[[Any, Any, PyTree], Array] = dataclasses.field(repr=False)
    covers: type = dataclasses.field(default=Model, repr=False)
    covariance: Callable[..., Array] | None = dataclasses.field(default=None, repr=False)
    like_likelihood: bool = dataclasses.field(default=True, repr=False)
    has_errors: bool = dataclasses.field(default=True, repr=False)
    serves_bayes: bool = dataclasses.field(default=False, repr=False)

    def has_one_peak(self, model: Model) -> bool:
        return self.like_likelihood and model.one_peak


def _log_likelihood(model: Model, at: Any, data: PyTree) -> Array:
    return model.log_likelihood(at, data)


LIKELIHOOD = Criterion("mle", _log_likelihood)
