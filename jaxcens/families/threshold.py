"""A family with a threshold is its own twin without one, shifted.

So a user's formula only runs with the threshold at zero, where a plain family's safeguards hold.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.errors import InputError
from jaxcens.families.ends import frozen_where
from jaxcens.families.parameters import Rebuildable, Threshold, thresholds_of

Shifted = Callable[..., Any]


def _age(t: Number, threshold: Number) -> Array:
    """At the threshold itself, and before, a formula is taken just above zero."""
    return jnp.maximum(floating(t) - threshold, np.finfo(jnp.result_type(float)).tiny ** 0.5)


def _of_time(name: str, before: float, at_the_threshold_too: bool = True) -> Shifted:
    def shifted(twin: Any, threshold: Number, t: Number) -> Array:
        is_early = floating(t) <= threshold if at_the_threshold_too else floating(t) < threshold
        twin, age = frozen_where(is_early, (twin, _age(t, threshold)))
        return jnp.where(is_early, before, getattr(twin, name)(age))

    return shifted


def _hazard_terms(twin: Any, threshold: Number, t: Array) -> tuple[Array, Array]:
    twin, age = frozen_where(t < threshold, (twin, _age(t, threshold)))
    hazard, log_hazard = twin._hazard_terms(age)
    return jnp.where(t <= threshold, 0, hazard), jnp.where(t < threshold, -jnp.inf, log_hazard)


_SHIFTED: dict[str, Shifted] = {
    **{name: _of_time(name, 0.0) for name in ("cumulative_hazard", "log_survival", "cdf")},
    "survival": _of_time("survival", 1.0),
    **{name: _of_time(name, 0.0, False) for name in ("hazard", "density")},
    **{name: _of_time(name, -np.inf, False) for name in ("log_hazard", "log_density")},
    "_hazard_terms": _hazard_terms,
    "inverse_cumulative_hazard": lambda twin, threshold, z: threshold + twin.inverse_cumulative_hazard(z),
    "quantile": lambda twin, threshold, q: threshold + twin.quantile(q),
    "mean": lambda twin, threshold: threshold + twin.mean(),
    "log_mean": lambda twin, threshold: jnp.log(threshold + twin.mean()),
}


def twin_of(life: Any) -> Any:
    """The same lifetime without its threshold."""
    return life._twin._unflatten(None, (getattr(life, name) for name in life._twin.domains))


def _shifting(name: str, threshold: str, original: Any) -> Shifted:
    def method(self: Any, *arguments: Number, **named: Number) -> Any:
        # A twin gets here through super().
        if self._twin is None:
            return original(self, *arguments, **named)
        return _SHIFTED[name](twin_of(self), getattr(self, threshold), *arguments, **named)

    method.original = original  # type: ignore[attr-defined]
    return method


def _as_written(family: Any, name: str) -> Any:
    method = getattr(family, name)
    return getattr(method, "original", method)


def shift(family: Any) -> None:
    """Give a class that has just declared a threshold its twin, and methods that go through it."""
    threshold, *others = thresholds_of(family)
    if others:
        raise InputError(f"{family.__name__} has two thresholds, {threshold} and {others[0]}. Keep one.")
    originals = {name: _as_written(family, name) for name in _SHIFTED}
    without = {"__annotations__": {threshold: ClassVar[float]}, threshold: 0.0, "_twin": None}
    family._twin = type(family.__name__, (family,), {**originals, **without, "__module__": family.__module__})
    for name, original in originals.items():
        setattr(family, name, _shifting(name, threshold, original))
    family.limits, family.one_peak, family._has_own_formula = (), False, False


@functools.lru_cache(maxsize=256)
def with_threshold(family: Any, name: str) -> Any:
    """The family, shifted by a new parameter. `name` is what the family goes by."""
    if thresholds_of(family):
        return family
    if "threshold" in family.domains:
        raise InputError(f"{name} has a parameter called threshold already. Annotate it as jc.Threshold.")

    def reduced(life: Any) -> tuple[Any, ...]:
        """The class has no name to be imported by."""
        return _rebuilt, (family, name, life.parameters)

    body = {
        "__annotations__": {"threshold": Threshold},
        "__module__": family.__module__,
        "__reduce__": reduced,
        "_recipe": (with_threshold, (family, name)),
    }
    return Rebuildable(f"{name} with a threshold", (family,), body)


def _rebuilt(family: Any, name: str, parameters: dict[str, Number]) -> Any:
    return with_threshold(family, name)._unflatten(None, parameters.values())
