"""Unconstrained coordinates for a model's free parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.errors import InputError, unknown
from jaxcens.families.family import Known
from jaxcens.families.identity import refresh
from jaxcens.families.parameters import Domain, Parametric
from jaxcens.inference.results import Fit
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.arrays import Number, Vector, floating, is_concrete

_ON_THE_HOST = (int, float, np.generic, np.ndarray)


def checked_known(family: type[Parametric], known: Known | None) -> Known:
    """The known parameters as arrays, once their names and ranges have been checked."""
    refresh(model_of(family).kind)
    for name, value in (known or {}).items():
        if name not in family.domains:
            raise unknown(f"{family.__name__} parameter", name, family.domains)
        if is_concrete(value):
            family.domains[name].check(f"The known {name}", value)
    if len(known or {}) == len(family.domains):
        raise InputError("Every parameter is known, so there is nothing to estimate. Leave one free.")
    precision = jnp.result_type(float)
    # On the host a plain number is converted without compiling anything.
    return {
        name: np.asarray(value, precision) if isinstance(value, _ON_THE_HOST) else floating(value)
        for name, value in (known or {}).items()
    }


def free_names(family: type[Parametric], known: Any) -> tuple[str, ...]:
    return tuple(name for name in family.domains if name not in known)


def known_in(fit: Fit) -> Known:
    return {name: value for name, value in fit.model.parameters.items() if name not in fit.free}


@dataclasses.dataclass(frozen=True)
class Space:
    """One coordinate for each entry of `domains`. `time_unit` scales the parameters measured in 1/time."""

    family: type[Parametric]
    fixed: Known
    domains: Mapping[str, Domain]
    time_unit: Number = 1.0

    @classmethod
    def of(cls, family: type[Parametric], fixed: Known, time_unit: Number = 1.0) -> Self:
        return cls(
            family, fixed, {name: family.domains[name] for name in free_names(family, fixed)}, time_unit
        )

    def values(self, point: Vector) -> dict[str, Array]:
        return {
            name: jnp.sinh(u) / self.time_unit if domain.per_time else domain.constrain(u)
            for (name, domain), u in zip(self.domains.items(), point, strict=True)
        }

    def model(self, point: Vector) -> Any:
        return self.family(**self.fixed, **self.values(point))

    def point(self, values: Known) -> list[Array]:
        return [
            jnp.arcsinh(values[name] * self.time_unit)
            if domain.per_time
            else domain.unconstrain(floating(values[name]))
            for name, domain in self.domains.items()
        ]

    def log_slopes(self, point: Vector) -> list[Array]:
        """log(d parameter/d coordinate)."""
        return [
            jnp.log(jnp.cosh(u) / self.time_unit) if domain.per_time else domain.log_slope(u)
            for domain, u in zip(self.domains.values(), point, strict=True)
        ]
