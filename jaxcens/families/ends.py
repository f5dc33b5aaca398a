"""A family's functions at the ends of its support, where a formula and its derivatives are often NaN."""

import contextvars
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import (
    Number,
    PyTree,
    axes_of,
    epsilon,
    floating,
    in_front,
    is_traced,
    largest_log,
)
from jaxcens.families.axis import is_real
from jaxcens.numerics.context import holding
from jaxcens.numerics.formulas import in_a_formula

Method = Callable[[Any, Any], Array]

_AT_INNER_TIMES = contextvars.ContextVar("at_inner_times", default=False)
# Each function's value where H is 0, and where it is infinite.
LIMITS = {
    "cumulative_hazard": (0.0, math.inf),
    "log_survival": (0.0, -math.inf),
    "survival": (1.0, 0.0),
    "cdf": (0.0, 1.0),
}
# Each function's value before the start of the support, and past its end.
OUTSIDE = LIMITS | {
    "log_density": (-math.inf, -math.inf),
    "density": (0.0, 0.0),
    "log_hazard": (-math.inf, math.inf),
    "hazard": (0.0, math.inf),
}
_RUNGS, _LEVEL_RUNGS = 40, 3
# H has begun to rise at the first of these. Past the second, the units that are left do not count.
_UNDER_WAY, _SPENT = 1e-6, 30.0

# For code whose times lie between the ends, and which should not pay for guarding them.
at_inner_times = functools.partial(holding, _AT_INNER_TIMES, True)


def frozen_where(condition: Array, tree: PyTree) -> PyTree:
    """The same values, through which no derivative passes where `condition` holds.

    Choosing among results is not enough: in reverse mode, the NaN of a result that was not chosen
    still reaches the inputs.
    """
    return jax.tree.map(lambda x: jnp.where(condition, lax.stop_gradient(floating(x)), x), tree)


def between_its_ends(life: Any, name: str, t: Array, method: Method) -> Array:
    """`method(life, t)` between the parameters at which the support starts and ends, and its limits outside.

    At an end itself the formula is taken a rounding inside, since the MLE is often there.
    """
    if not any(life._ends) or name not in OUTSIDE:
        return method(life, t)
    low, high = (getattr(life, end) if end else None for end in life._ends)
    is_early = jnp.bool_(False) if low is None else t < low
    is_late = jnp.bool_(False) if high is None else (t >= high if name in LIMITS else t > high)
    first, last = (
        None if end is None else end * (1 + 2 * side * epsilon()) for end, side in ((low, 1), (high, -1))
    )
    inside = frozen_where(is_early | is_late, t)
    inside = lax.stop_gradient(jnp.clip(t, first, last)) + (inside - lax.stop_gradient(jnp.nan_to_num(t)))
    inside = jnp.where(jnp.isinf(t), lax.stop_gradient(jnp.clip(t, first, last)), inside)
    value = method(frozen_where(is_early | is_late, life), inside)
    if low is not None and name in LIMITS:
        value = jnp.where(t == low, LIMITS[name][0] + (value - lax.stop_gradient(value)), value)
    return jnp.where(is_early, OUTSIDE[name][0], jnp.where(is_late, OUTSIDE[name][1], value))


def highest_hazard(life: Any) -> tuple[Array, Array, Array]:
    """The highest H at any time, whether H levels off there, and a time at which it has.

    H is read on a ladder of times, since far out a formula may overflow, or turn and fall.
    """
    axes = axes_of(life)
    times = in_front(floating(np.exp(np.linspace(-0.1, 0.66, _RUNGS) * largest_log())), axes)
    hazards = lax.stop_gradient(life).hazard_reached_by(times)
    is_finite = hazards < jnp.inf
    has_begun = jnp.cumsum(is_finite & (hazards > _UNDER_WAY), axis=0) > 0
    has_ended = jnp.cumsum(has_begun & ~is_finite, axis=0) > 0
    hazards = jnp.where(has_begun & ~has_ended, hazards, 0)
    top = hazards.max(axis=0)
    is_at_the_top = hazards >= top * (1 - 1e-9)
    levels_off = (top > 0) & (top < _SPENT) & (is_at_the_top.sum(axis=0) >= _LEVEL_RUNGS)
    # The second time at the top is past any rise that rounding can show, and short of an overflow.
    level_at = jnp.where(jnp.cumsum(is_at_the_top, axis=0) == 2, times, 0).max(axis=0)
    has_no_end = levels_off | ((top > 0) & ~has_ended[-1] & is_at_the_top[-1])
    return jnp.where(has_no_end, top, jnp.inf), levels_off, level_at


@jax.jit
def never_fails(life: Any) -> Array:
    """Whether H levels off, so that some units live for ever."""
    return highest_hazard(life)[1]


def _may_be_an_end(life: Any, t: Number) -> bool:
    return is_traced(t) or bool(np.isin(np.asarray(t), (life._origin, np.inf)).any())


def _share_at_the_ends(method: Method, life: Any, t: Number, limits: tuple[float, float]) -> Array:
    """H, S or F. At 0 only the time has a derivative, and at infinity only a share that never fails."""
    is_moving, t = is_traced(t) and not is_real(life), floating(t)
    _, levels_off, level_at = highest_hazard(life)
    is_zero, is_infinite = t == life._origin, t == jnp.inf
    is_spent = is_infinite & ~levels_off
    inner = jnp.where(is_infinite, level_at, frozen_where(is_zero | is_infinite, t))
    value = method(frozen_where(is_zero | is_spent, life), inner)
    at_zero: Number = limits[0]
    if is_moving:
        # Apart from `value`, since in forward mode a parameter's zero tangent can meet an infinite slope.
        just_after = frozen_where(~is_zero, t) + np.finfo(t.dtype).tiny ** 0.5
        near = method(lax.stop_gradient(life), just_after)
        at_zero += jnp.where(jnp.isfinite(near), near - lax.stop_gradient(near), 0)
    return jnp.where(is_zero, at_zero, jnp.where(is_spent, limits[1], value))


def _rate_at_the_ends(method: Method, life: Any, t: Array, name: str) -> Array:
    """The hazard or the density. At an end it has a derivative only if it is positive and finite."""
    is_log, is_infinite = name.startswith("log_"), jnp.isinf(t) if is_real(life) else t == jnp.inf
    seen = method(*lax.stop_gradient((life, t)))
    is_flat = ((t == life._origin) | is_infinite) & ~jnp.isfinite(seen if is_log else jnp.log(seen))
    if not name.endswith("density"):
        return method(*frozen_where(is_flat, (life, t)))
    return jnp.where(is_infinite, -jnp.inf if is_log else 0, method(*frozen_where(is_flat, (life, t))))


def _call_guarded(method: Method, name: str, life: Any, t: Number) -> Array:
    """Not a closure: a user's family is pickled with its methods, and a context variable cannot be."""
    is_needed = (
        name != "inverse_cumulative_hazard"
        and not (_AT_INNER_TIMES.get() or in_a_formula())
        and _may_be_an_end(life, t)
    )
    with at_inner_times():
        if not is_needed:
            return method(life, t)
        if name in LIMITS:
            return _share_at_the_ends(method, life, t, LIMITS[name])
        return _rate_at_the_ends(method, life, floating(t), name)


def guarding_the_ends(method: Method, name: str = "") -> Method:
    """A function of time with its limits and their derivatives. What it calls in turn is not guarded."""
    name = name or method.__name__

    @functools.wraps(method)
    def guarded(life: Any, t: Number) -> Array:
        return _call_guarded(method, name, life, t)

    guarded.__wrapped__ = getattr(method, "__wrapped__", method)
    return guarded
