"""Unconstrained coordinates for a model's free parameters."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, Vector, floating, is_concrete
from jaxcens.errors import InputError, unknown
from jaxcens.families.family import Known
from jaxcens.families.parameters import Domain, Parametric, ends_of
from jaxcens.inference.results import Fit
from jaxcens.labels import for_each_label
from jaxcens.lifetimes.identity import refresh
from jaxcens.models.catalogue import model_of

_ON_THE_HOST = (int, float, np.generic, np.ndarray)


def checked_known(family: type[Parametric], known: Known | None) -> Known:
    """The known parameters as arrays, once their names and ranges have been checked."""
    refresh(model_of(family).kind)
    known = for_each_label(known or {}, family.domains)
    for name, value in known.items():
        if name not in family.domains:
            raise unknown(f"{family.__name__} parameter", name, family.domains)
        if is_concrete(value):
            family.domains[name].check(f"The known {name}", value)
    if len(known) == len(family.domains):
        raise InputError("Every parameter is known, so there is nothing to estimate. Leave one free.")
    precision = jnp.result_type(float)
    # On the host a plain number is converted without compiling anything.
    return {
        name: np.asarray(value, precision) if isinstance(value, _ON_THE_HOST) else floating(value)
        for name, value in known.items()
    }


def free_names(family: type[Parametric], known: Any) -> tuple[str, ...]:
    return tuple(name for name in family.domains if name not in known)


def in_free(
    function: Callable[[Any], Any], at: Any, free: tuple[str, ...]
) -> tuple[Callable[[Vector], Any], Vector]:
    """A function of a model as one of its free parameters alone, and the point where they stand."""

    def of_free(values: Vector) -> Any:
        return function(at.replace(**dict(zip(free, values, strict=True))))

    return of_free, [floating(getattr(at, name)) for name in free]


def known_in(fit: Fit) -> Known:
    return {name: value for name, value in fit.model.parameters.items() if name not in fit.free}


@dataclasses.dataclass(frozen=True)
class Space:
    """One coordinate for each entry of `domains`. `time_unit` is the model's."""

    family: type[Parametric]
    fixed: Known
    domains: Mapping[str, Domain]
    time_unit: Number = 1.0

    def __post_init__(self) -> None:
        """The range of an end of the support stops at the data."""
        ends = ends_of(self.family) if isinstance(self.time_unit, Mapping) else {}
        cut = {}
        for name in ends.keys() & self.domains.keys():
            bound, low, high = self.time_unit[name], self.domains[name].low, self.domains[name].high
            if ends[name].side > 0:
                cut[name] = Domain(jnp.maximum(floating(low), bound), high)
            else:
                cut[name] = Domain(low, bound if high is None else jnp.minimum(high, bound))
        object.__setattr__(self, "domains", {**self.domains, **cut})

    @classmethod
    def of(cls, family: type[Parametric], fixed: Known, time_unit: Number = 1.0) -> Self:
        return cls(
            family, fixed, {name: family.domains[name] for name in free_names(family, fixed)}, time_unit
        )

    def _unit(self, name: str) -> Number:
        return self.time_unit[name] if isinstance(self.time_unit, Mapping) else self.time_unit

    def _is_scaled(self, name: str) -> bool:
        """Whether it is a real number with a natural size, as a slope and a location are."""
        is_unbounded = self.domains[name].low is None and self.domains[name].high is None
        return is_unbounded and isinstance(self.time_unit, Mapping) and name in self.time_unit

    def _value(self, name: str, u: Array) -> Array:
        domain = self.domains[name]
        if domain.per_time:
            return jnp.sinh(u) / self._unit(name)
        return u / self._unit(name) if self._is_scaled(name) else domain.constrain(u)

    def _coordinate(self, name: str, value: Number) -> Array:
        domain = self.domains[name]
        if domain.per_time:
            return jnp.arcsinh(value * self._unit(name))
        return (
            floating(value) * self._unit(name)
            if self._is_scaled(name)
            else domain.unconstrain(floating(value))
        )

    def _log_jacobian(self, name: str, u: Array) -> Array:
        domain = self.domains[name]
        if domain.per_time:
            return jnp.log(jnp.cosh(u) / self._unit(name))
        return (
            domain.log_jacobian(u) - jnp.log(self._unit(name))
            if self._is_scaled(name)
            else domain.log_jacobian(u)
        )

    def values(self, point: Vector) -> dict[str, Array]:
        return {name: self._value(name, u) for name, u in zip(self.domains, point, strict=True)}

    def model(self, point: Vector) -> Any:
        return self.family(**self.fixed, **self.values(point))

    def point(self, values: Known) -> list[Array]:
        return [self._coordinate(name, values[name]) for name in self.domains]

    def log_jacobians(self, point: Vector) -> list[Array]:
        """log(d parameter/d coordinate)."""
        return [self._log_jacobian(name, u) for name, u in zip(self.domains, point, strict=True)]
