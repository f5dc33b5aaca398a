"""A lifetime as a NumPyro distribution, and a NumPyro distribution as a family."""

import contextlib
import functools
import inspect
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from jaxcens.backend.arrays import Number, floating
from jaxcens.errors import InputError
from jaxcens.families.axis import is_real
from jaxcens.families.family import Family
from jaxcens.families.parameters import Domain, Rebuildable, ends_of
from jaxcens.lifetimes.identity import refresh


class LifetimeDistribution(dist.Distribution):
    """Its batch shape is that of the lifetime's parameters."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("lifetime",)
    has_rsample = True

    def __init__(self, lifetime: Family, *, validate_args: bool | None = None) -> None:
        self.lifetime = lifetime
        shape = jnp.broadcast_shapes(*map(jnp.shape, lifetime.parameters.values()))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        life, ends = self.lifetime, ends_of(type(self.lifetime))
        if not ends:
            return constraints.real if is_real(life) else constraints.positive
        low, high = life.quantile(0.0), life.quantile(1.0)
        is_bounded = any(end.side > 0 for end in ends.values())
        return constraints.interval(low, high) if is_bounded else constraints.greater_than(low)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        hazards = jax.random.exponential(key, self.shape(sample_shape), jnp.result_type(float))
        return self.lifetime.inverse_cumulative_hazard(hazards)

    def _within_the_support(self, function: Any, value: Number, otherwise: float) -> Array:
        if ends_of(type(self.lifetime)) or is_real(self.lifetime):
            return function(value)
        return jnp.where(floating(value) < 0, otherwise, function(jnp.where(floating(value) < 0, 0.5, value)))

    def log_prob(self, value: Number) -> Array:
        return self._within_the_support(self.lifetime.log_density, value, -jnp.inf)

    def cdf(self, value: Number) -> Array:
        return self._within_the_support(self.lifetime.cdf, value, 0.0)

    def icdf(self, q: Number) -> Array:
        return self.lifetime.quantile(q)

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.lifetime.mean(), self.batch_shape)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.lifetime.standard_deviation() ** 2, self.batch_shape)


def as_numpyro(life: Family) -> dist.Distribution:
    """The NumPyro distribution with log_prob(t) = log f(t), and the draws H⁻¹(E) for E standard exponential.

    Its batch shape is that of the parameters, and it has `cdf`, `icdf`, `mean` and `variance`. For censored
    data, add `log_likelihood` as a factor instead.

    >>> import jaxcens as jc
    >>> print(f"{jc.as_numpyro(jc.Exponential(rate=2.0)).log_prob(1.0):.3f}")
    -1.307
    """
    if not isinstance(life, Family):
        raise InputError(
            f"as_numpyro takes a lifetime with its parameters, such as jc.Weibull(2, 1), not {life!r}."
        )
    refresh(type(life))
    return LifetimeDistribution(life)


def _range_of(constraint: Any) -> Domain | None:
    """None unless it is a fixed interval of real numbers."""
    if isinstance(constraint, type(constraints.dependent)) or constraint.event_dim or constraint.is_discrete:
        return None
    ends = [getattr(constraint, name, None) for name in ("lower_bound", "upper_bound")]
    if ends == [None, None]:
        return Domain() if isinstance(constraint, type(constraints.real)) else None
    low, high = (None if end is None else float(end) for end in ends)
    return Domain(low, high)


def _parameter_ranges(distribution: Any) -> dict[str, Domain]:
    """In the order of the class's own arguments."""
    listed = distribution.arg_constraints
    arguments = inspect.signature(distribution.__init__).parameters
    ranges = {
        name: _range_of(listed[name]) for name in arguments if isinstance(listed, dict) and name in listed
    }
    support = _range_of(distribution.support)
    if not ranges or None in ranges.values() or support is None or (support.low != 0 and support != Domain()):
        raise InputError(
            f"{distribution.__name__} is not a family of lifetimes. It must be continuous on the times "
            "above 0 or on the whole line, with real parameters whose ranges are fixed. "
            "Write your own jc.Family instead."
        )
    return ranges  # type: ignore[return-value]


@functools.cache
def _family_of(distribution: Any) -> Any:
    ranges = _parameter_ranges(distribution)

    def held(parameters: dict[str, Number]) -> Any:
        return distribution(**parameters, validate_args=False)

    def log_density(life: Family, t: Array) -> Array:
        # NumPyro may clip a value into the support, where a family's formula must say that it has ended.
        value = held(life.parameters).log_prob(t)
        return value if end is None else jnp.where(t < end, value, jnp.nan)

    end = getattr(distribution.support, "upper_bound", None)
    body: dict[str, Any] = {
        "__annotations__": {name: Annotated[Number, domain] for name, domain in ranges.items()},
        "__module__": distribution.__module__,
        "_recipe": (from_numpyro, (distribution,)),
        "log_density": log_density,
        "support": "real" if _range_of(distribution.support) == Domain() else None,
    }
    with contextlib.suppress(NotImplementedError):
        example = {name: np.float32(domain.constrain(0.3)) for name, domain in ranges.items()}
        jax.eval_shape(lambda: held(example).cdf(0.5))
        body["cdf"] = lambda life, t: held(life.parameters).cdf(t)
    return Rebuildable(distribution.__name__, (Family,), body)


def from_numpyro(distribution: type[dist.Distribution]) -> type[Family]:
    """The family with this NumPyro class's parameters, log f = log_prob, and F = cdf.

    Without a `cdf`, the density is integrated. The support must be the times above 0, an interval from 0, or
    the whole line.

    >>> import numpyro.distributions as dist, jaxcens as jc
    >>> HalfNormal = jc.from_numpyro(dist.HalfNormal)
    >>> print(f"{HalfNormal(scale=1.0).survival(1.0):.4f}")
    0.3173
    """
    if not (isinstance(distribution, type) and issubclass(distribution, dist.Distribution)):
        raise InputError(f"from_numpyro takes the class itself, such as dist.Weibull, not {distribution!r}.")
    return _family_of(distribution)  # type: ignore[arg-type]
