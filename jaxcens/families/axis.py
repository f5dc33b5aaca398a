"""The times that a family lives on, and a smooth increasing map from the real line onto them.

Roots and integrals are taken over that line. For most families it is log time.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number
from jaxcens.errors import InputError
from jaxcens.families.parameters import Start, Stop, thresholds_of


@dataclasses.dataclass(frozen=True)
class Axis:
    """The times above zero."""

    def time(self, x: Array) -> Array:
        return jnp.exp(x)

    def place(self, t: Array) -> Array:
        """The inverse of `time`."""
        return jnp.log(t)

    def log_slope(self, x: Array) -> Array:
        """log(d time/dx)."""
        return x


@dataclasses.dataclass(frozen=True, eq=False)
class WholeLine(Axis):
    """Linear within a `width` of the `centre`, and logarithmic beyond."""

    centre: Number = 0.0
    width: Number = 1.0

    def time(self, x: Array) -> Array:
        return self.centre + self.width * jnp.sinh(x)

    def place(self, t: Array) -> Array:
        return jnp.arcsinh((t - self.centre) / self.width)

    def log_slope(self, x: Array) -> Array:
        return jnp.log(self.width / 2) + jnp.logaddexp(x, -x)


@dataclasses.dataclass(frozen=True, eq=False)
class Between(Axis):
    """`high` is None where only the lower end is a parameter."""

    low: Number
    high: Number | None

    def time(self, x: Array) -> Array:
        if self.high is None:
            return self.low * (1 + jnp.exp(x))
        return self.low + (self.high - self.low) * jax.nn.sigmoid(x)

    def place(self, t: Array) -> Array:
        return jnp.log(t - self.low) - jnp.log(self.low if self.high is None else self.high - t)

    def log_slope(self, x: Array) -> Array:
        if self.high is None:
            return jnp.log(self.low) + x
        return jnp.log(self.high - self.low) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)


LOG_TIME = Axis()


def is_real(life: Any) -> bool:
    """Whether a family, a lifetime or a unit lives on the whole line."""
    return life._origin == -math.inf


def common_axis(life: Any) -> Axis:
    """One that does not move with the parameters, and so serves several lifetimes at once."""
    return WholeLine() if is_real(life) else LOG_TIME


def axis_of(life: Any) -> Axis:
    if not any(life._ends):
        return common_axis(life)
    low, high = life._ends
    return Between(getattr(life, low) if low else 0.0, getattr(life, high) if high else None)


def has_plain_support(family: Any) -> bool:
    """Whether its formulas run from zero, with no declared end."""
    return not (is_real(family) or any(family._ends))


def declare_support(family: Any) -> None:
    """Read a new class's `support`, and the parameters at which it starts and ends."""
    declared = getattr(family, "support", None)
    family._origin = -math.inf if isinstance(declared, str) and declared.lower() == "real" else 0.0
    ends = [[name for name, x in family.domains.items() if isinstance(x, kind)] for kind in (Start, Stop)]
    for names in (names for names in ends if len(names) > 1):
        raise InputError(f"{family.__name__} has {names[0]} and {names[1]} at one end. Make one jc.Positive.")
    family._ends = tuple(next(iter(names), "") for names in ends)
    if is_real(family) and any(family._ends):
        raise InputError(f"{family.__name__} is on the whole line, so it has no end. Drop one of the two.")
    if thresholds_of(family) and not has_plain_support(family):
        raise InputError(
            f"A threshold shifts a family that starts at zero, and {family.__name__.partition(' with')[0]} "
            "declares another support. Leave the threshold out."
        )
