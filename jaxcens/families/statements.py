"""From the functions that a user states (H, the CDF, the survival function or the density) to H and log f."""

import contextlib
import contextvars
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import epsilon, floating, in_front
from jaxcens.backend.fineness import FINER
from jaxcens.errors import InputError
from jaxcens.families.axis import axis_of, has_plain_support, is_real
from jaxcens.numerics.context import holding
from jaxcens.numerics.formulas import evaluate, given
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.tail_mass import LogDensity, local_slope, log_mass
from jaxcens.numerics.terms import Term, exponential, negated

# The methods that can define a family, in the order in which they are preferred.
STATEMENTS = ("cumulative_hazard", "log_survival", "survival", "cdf", "log_density", "density")
DENSITIES = ("log_density", "density")
_MEDIAN_HAZARD = 0.7
_RUNNING = contextvars.ContextVar[frozenset[tuple[type, str]]]("running", default=frozenset())
# On the whole line, the nodes of an integral turn logarithmic after so many e-folds of the density.
_LINEAR_FOLDS = 4.0
_LOOK_BACK = (0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1)


class Traits(NamedTuple):
    """`bounded`: the support can end. `returns`: past its end, the formula can look like a CDF again.
    `rounds`: the tail is found by subtracting from 1, and so is lost once the CDF rounds to 1.
    `dips`: a density that H is integrated from can have a second mode in log time."""

    bounded: bool = False
    returns: bool = False
    rounds: bool = False
    dips: bool = False

    @property
    def node_multiple(self) -> int:
        return FINER if self.dips else 1


NO_TRAITS = Traits()


def running(family: type, name: str) -> contextlib.AbstractContextManager[None]:
    return holding(_RUNNING, _RUNNING.get() | {(family, name)})


def available(family: Any) -> frozenset[str]:
    """The stated methods, less those that are running: one of them may call a method that is derived."""
    return family._stated - {name for owner, name in _RUNNING.get() if owner is family}


def primary(family: Any) -> str:
    """The stated method from which H is derived."""
    for name in STATEMENTS:
        if name in available(family):
            return name
    raise InputError(f"{family.__name__} must define cumulative_hazard(self, t), cdf, survival or density.")


def formula(life: Any, name: str, t: Array, method: Callable[[Any, Array], Array] | None = None) -> Term:
    """A user's method as it was written, with no regard to the end of the support."""
    written, structure = method or getattr(type(life), name).__wrapped__, jax.tree.structure(life)
    positive = {key: domain.low == 0 for key, domain in life.domains.items()}
    parameters = [given(floating(x), positive[key], positive[key]) for key, x in life.parameters.items()]
    with running(type(life), name):
        return evaluate(
            lambda t, *values: written(jax.tree.unflatten(structure, values), t),
            [given(t, 0 if is_real(life) else 1), *parameters],
        )


def _plain_or_log(life: Any, name: str, t: Array) -> Term:
    if f"log_{name}" not in available(type(life)):
        return formula(life, name, t)
    return exponential(formula(life, f"log_{name}", t))


def survival_term(life: Any, t: Array) -> Term:
    if primary(type(life)) == "cdf":
        return formula(life, "cdf", t).below(1)
    if primary(type(life)) == "cumulative_hazard":
        return exponential(negated(formula(life, "cumulative_hazard", t)))
    return _plain_or_log(life, "survival", t)


def density_term(life: Any, t: Array) -> Term:
    return _plain_or_log(life, "density", t)


def _minus_log(survival: Term) -> Array:
    return survival.if_negative(lambda: floating(jnp.inf), -survival.log)


def _with_full_shape(life: Any, t: Array) -> Array:
    return jnp.broadcast_arrays(t, *life.parameters.values())[0]


def times_before(life: Any, t: Array) -> Array:
    """A few earlier times, on a new first axis, at which to look for the end of the support."""
    t = _with_full_shape(life, t)
    shares = in_front(floating(_LOOK_BACK), t.ndim)
    if has_plain_support(life):
        return shares * t
    return axis_of(life).time(axis_of(life).place(t) + jnp.log(shares))


class _Shape(NamedTuple):
    """log f at a time, its slope, and the stretch of time over which f changes about e-fold."""

    height: Array
    slope: Array
    width: Array


def _local_shape(life: Any, t: Array) -> _Shape | None:
    """Only the whole line needs it, where the time itself is no measure of size."""
    if not is_real(life):
        return None
    life, t = lax.stop_gradient((life, t))

    def with_slope(t: Array) -> tuple[Array, Array]:
        return jax.jvp(partial(stated_log_density, life), (t,), (jnp.ones_like(t),))

    (height, slope), (_, bend) = jax.jvp(with_slope, (t,), (jnp.ones_like(t),))
    width = 1 / (jnp.abs(slope) + jnp.sqrt(jnp.abs(jnp.nan_to_num(bend))) + jnp.exp(height))
    return _Shape(height, slope, jnp.where((width > 0) & (width < jnp.inf), width, 1))


def _above_zero(life: Any, t: Array, shape: _Shape | None) -> tuple[LogDensity, Array]:
    """The log density of a positive variable v that rises with the time, and its value at t."""
    if has_plain_support(life):
        return partial(stated_log_density, life), t

    def log_density(v: Array) -> Array:
        if shape is not None:
            # The time is t plus a multiple of sinh(log v).
            half, inverse = _LINEAR_FOLDS * shape.width / 2, 1 / v
            return stated_log_density(life, t + half * (v - inverse)) + jnp.log(half + half * inverse**2)
        axis = axis_of(life)
        x = axis.place(t) + jnp.log(v)
        return stated_log_density(life, axis.time(x)) + axis.log_slope(x) - jnp.log(v)

    return log_density, jnp.ones_like(t)


def _integrated_hazard(life: Any, t: Array, traits: Traits) -> Array:
    """H from the density. A bounded support is integrated from zero, since its end is not known."""
    inside = _with_full_shape(life, jnp.where(t > life._origin, t, 0.5))
    shape = _local_shape(life, inside)
    log_density, here = _above_zero(life, inside, shape)
    slope = local_slope(log_density, here)
    upward = slope.falling & (not traits.bounded)
    log_tail = log_mass(log_density, here, slope, upward, traits.bounded, traits.node_multiple)
    whole = ~upward & (log_tail >= 0)
    hazard = jnp.where(upward, -log_tail, -log1mexp(jnp.where(upward | whole, 1, -log_tail)))
    ended = ~(slope.log_density > -jnp.inf) & (log_tail > -jnp.inf)
    if traits.bounded:
        ended |= jnp.any(density_term(life, times_before(life, inside)).value < 0, axis=0)
    hazard = jnp.where(whole | ended, jnp.inf, hazard)
    if shape is None:
        return jnp.where(t > 0, hazard, t)
    # So far out, the nodes round to one time, and only the slope tells which tail this is.
    height, slope_there, _ = shape
    is_late = jnp.where(jnp.isnan(slope_there), t > 0, slope_there < 0)
    far_out = jnp.where(is_late, jnp.nan_to_num(-height, nan=jnp.inf, posinf=jnp.inf), 0)
    return jnp.where(height > -(epsilon() ** -0.4), hazard, far_out + 0 * sum(jax.tree.leaves(life)))


def stated_hazard(life: Any, t: Array, traits: Traits = NO_TRAITS) -> Array:
    """H as the formulas give it. Past the end of a bounded support that may be anything."""
    name = primary(type(life))
    if name == "cumulative_hazard":
        return formula(life, name, t).value
    if name in DENSITIES:
        return _integrated_hazard(life, t, traits)
    hazard = _minus_log(survival_term(life, t))
    if name != "cdf" and "cdf" in available(type(life)):
        # Each of the two has its digits where it is small.
        early = hazard < _MEDIAN_HAZARD
        return jnp.where(early, -jnp.log1p(-jnp.where(early, formula(life, "cdf", t).value, 0)), hazard)
    return hazard


def stated_log_density(life: Any, t: Array) -> Array:
    """log f without H: the stated density, or the slope of the CDF, which outlasts the CDF's rounding."""
    if available(type(life)) & set(DENSITIES):
        return density_term(life, t).signed_log
    return jnp.log(-jax.jvp(lambda t: survival_term(life, t).value, (t,), (jnp.ones_like(t),))[1])


def log_mass_beside(life: Any, t: Array, upward: bool, over_peaks: bool = False, multiple: int = 1) -> Array:
    """log S(t) if `upward`, and otherwise log F(t), from the density."""
    t = _with_full_shape(life, t)
    log_density, t = _above_zero(life, t, _local_shape(life, t))
    return log_mass(log_density, t, local_slope(log_density, t), jnp.bool_(upward), over_peaks, multiple)
