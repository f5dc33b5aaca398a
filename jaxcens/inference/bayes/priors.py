"""Priors are NumPyro distributions. This reads them from text, and says what the engines need to know."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from jaxcens.backend.arrays import Number, is_concrete
from jaxcens.errors import InputError, unknown
from jaxcens.families.parameters import Domain
from jaxcens.inference.joint_prior import JOINT, JointPrior, with_joint
from jaxcens.inference.user_code import refresh_prior
from jaxcens.labels import for_each_label
from jaxcens.models.model import Model
from jaxcens.words import parse_number, parse_word

Prior: TypeAlias = Any

_WORDS = {
    "gamma": (dist.Gamma, ("shape", "rate")),
    "inverse-gamma": (dist.InverseGamma, ("shape", "scale")),
    "exponential": (dist.Exponential, ("rate",)),
    "beta": (dist.Beta, ("a", "b")),
    "uniform": (dist.Uniform, ("low", "high")),
    "log-uniform": (dist.LogUniform, ("low", "high")),
    "normal": (dist.Normal, ("mean", "sd")),
    "lognormal": (dist.LogNormal, ("mu", "sigma")),
    "flat": (None, ()),
}
_EMPIRICAL = re.compile(r"\s*gamma\s*\(([^,()]*),\s*empirical\s*\)\s*", re.IGNORECASE)


class ImproperGamma(dist.Distribution):
    """The kernel x^(shape − 1)·exp(−rate·x) of a gamma whose shape or rate is zero."""

    support = constraints.positive
    pytree_data_fields = ("concentration", "rate")

    def __init__(self, concentration: float, rate: float) -> None:
        self.concentration, self.rate = concentration, rate
        super().__init__(validate_args=False)

    def log_prob(self, value: Array) -> Array:
        return (self.concentration - 1) * jnp.log(value) - self.rate * value


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Empirical:
    """A gamma prior whose rate is still to be taken from the marginal likelihood."""

    concentration: float


def parse_prior(text: str) -> Prior:
    if empirical := _EMPIRICAL.fullmatch(text):
        shape = parse_number(empirical[1], f"The prior '{text}'")
        Domain(0.0).check(f"In the prior '{text}', shape", shape)
        return Empirical(shape)
    word = parse_word(text, "prior", {name: signature for name, (_, signature) in _WORDS.items()})
    build, signature = _WORDS[word.name]
    if build is None:
        return dist.ImproperUniform(constraints.real, (), ())
    if word.name == "gamma" and min(word.arguments) == 0:
        return ImproperGamma(*word.arguments)
    for name, value in zip(signature, word.arguments, strict=True):
        if name not in ("mean", "mu") and word.name != "uniform":
            Domain(0.0).check(f"In the prior '{text}', {name}", value)
    if signature == ("low", "high") and word.arguments[0] >= word.arguments[1]:
        raise InputError(f"In the prior '{text}', low must be below high.")
    return build(*word.arguments, validate_args=False)


def as_prior(prior: Prior) -> Prior:
    if isinstance(prior, str):
        return parse_prior(prior)
    if isinstance(prior, JointPrior):
        return prior
    if (
        not isinstance(prior, dist.Distribution | Empirical)
        or np.prod(getattr(prior, "event_shape", ()) + getattr(prior, "batch_shape", ())) != 1
    ):
        raise InputError(
            f"A prior is text such as 'gamma(1, 2)' or a scalar NumPyro distribution, not {prior!r}."
        )
    refresh_prior(prior)
    return prior


def priors_for(kind: Any, free: tuple[str, ...], priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """One prior for each free parameter, and any joint one."""
    priors = for_each_label(with_joint(priors, kind, free), free)
    for name in priors:
        if name not in (*free, JOINT):
            raise unknown("free parameter in the priors", name, free)
    for name in free:
        if name not in priors:
            raise InputError(
                f"{name} has no prior. Give it one, such as 'gamma(1, 2)' or 'flat', or hold it known."
            )
    return {name: as_prior(priors[name]) for name in (*free, JOINT) if name in priors}


def is_improper(prior: Prior) -> bool:
    """Whether it may have infinite mass."""
    return isinstance(prior, ImproperGamma | dist.ImproperUniform | JointPrior)


def bounds(prior: Prior) -> tuple[Number | None, Number | None]:
    """The ends of a prior's support. None is an open end."""
    allowed = constraints.positive if isinstance(prior, Empirical) else prior.support
    # NumPyro wraps some supports, such as that of ImproperUniform, in one that has no bounds of its own.
    allowed = getattr(allowed, "base_constraint", allowed)
    return getattr(allowed, "lower_bound", None), getattr(allowed, "upper_bound", None)


def _tighter(end: Number, other: Number, of_numbers: Any, of_arrays: Any) -> Number:
    if end is None or other is None:
        return other if end is None else end
    return of_numbers(end, other) if is_concrete(end) else of_arrays(end, other)


def support(prior: Prior, domain: Domain) -> Domain:
    """The part of a parameter's range to which the prior gives weight."""
    low, high = bounds(prior)
    if low is None and high is None:
        return domain
    return Domain(_tighter(low, domain.low, max, jnp.maximum), _tighter(high, domain.high, min, jnp.minimum))


def gamma_constants(prior: Prior) -> tuple[Number, Number] | None:
    """(shape, rate), if the prior has the form of a gamma."""
    if isinstance(prior, dist.Gamma | ImproperGamma):
        return prior.concentration, prior.rate
    if isinstance(prior, dist.Exponential):
        return 1.0, prior.rate
    return None


def is_conjugate(model: Model, priors: Mapping[str, Prior]) -> bool:
    """Whether each of these parameters is a multiplier with a gamma prior, and so has a gamma posterior."""
    are_gammas = all(isinstance(x, Empirical) or gamma_constants(x) is not None for x in priors.values())
    return are_gammas and priors.keys() <= model.linear_multipliers


def beta_constants(prior: Prior) -> tuple[Number, Number] | None:
    """(a, b), if the prior has the form of a beta."""
    if isinstance(prior, dist.Beta):
        return prior.concentration1, prior.concentration0
    return None
