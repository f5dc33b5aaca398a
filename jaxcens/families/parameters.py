"""Models with named parameters, and the range that each parameter lives on."""

import copyreg
import dataclasses
import math
import typing
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, is_concrete
from jaxcens.errors import InputError


@dataclasses.dataclass(frozen=True)
class Domain:
    """An open interval, and a smooth increasing map from the real line onto it. None is an open end.

    `per_time` marks a real parameter measured in 1/time, whose natural size depends on the data.
    """

    low: Number | None = None
    high: Number | None = None
    per_time: bool = False

    @property
    def _starts_at_zero(self) -> bool:
        """Then no shift is traced, so the vectoriser can see a logarithm undo an exponential."""
        return is_concrete(self.low) and self.low == 0

    def constrain(self, u: Number) -> Array:
        if self.low is None:
            return u if self.high is None else self.high - jnp.exp(-u)
        if self.high is None:
            return jnp.exp(u) if self._starts_at_zero else self.low + jnp.exp(u)
        return self.low + (self.high - self.low) * jax.nn.sigmoid(u)

    def unconstrain(self, x: Number) -> Array:
        if self.low is None:
            return x if self.high is None else -jnp.log(self.high - x)
        log_above = jnp.log(x if self._starts_at_zero else x - self.low)
        return log_above if self.high is None else log_above - jnp.log(self.high - x)

    def log_jacobian(self, u: Array) -> Array:
        """log(d constrain/du)."""
        if self.low is None:
            return jnp.zeros_like(u) if self.high is None else -u
        if self.high is None:
            return u
        return jnp.log(self.high - self.low) + jax.nn.log_sigmoid(u) + jax.nn.log_sigmoid(-u)

    @property
    def ends(self) -> tuple[Number, Number]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    @property
    def middling(self) -> float:
        """An ordinary value, which is not 0 or 1, where formulas often change their form."""
        return 0.3 if self.low is None else 1.35 if self.high is None else 0.57

    def check(self, name: str, value: float) -> None:
        low, high = self.ends
        if not low < value < high:
            wanted = "a finite number" if self.low is None else f"above {low:g}"
            wanted += "" if self.high is None else f" and below {high:g}"
            raise InputError(f"{name} must be {wanted}, not {value:g}.")


@dataclasses.dataclass(frozen=True)
class End(Domain):
    """A parameter at which the support starts or ends. The data keep it on one `side` of a bound: below their
    first failure, or above the last time that a unit reached."""

    side: ClassVar[int] = -1
    nearest: ClassVar[str] = "first failure"
    noun: ClassVar[str]

    def gap_unit(self, bound: Number, spread: Number) -> Number:
        """The size against which a gap is small or large."""
        return spread

    def beside(self, bound: Number, gap: Number) -> Number:
        """A value in its range that is about `gap` away from the bound."""
        return bound + gap if self.side > 0 else bound - gap


@dataclasses.dataclass(frozen=True)
class Shift(End):
    """A threshold: any real number, by which a family is shifted."""

    noun = "threshold"


@dataclasses.dataclass(frozen=True)
class Start(End):
    noun = "lower end"

    def gap_unit(self, bound: Number, spread: Number) -> Number:
        return jnp.minimum(bound, spread)

    def beside(self, bound: Number, gap: Number) -> Number:
        return bound / (1 + gap / bound)


@dataclasses.dataclass(frozen=True)
class Stop(End):
    side, noun, nearest = 1, "upper end", "last failure"

    @property
    def middling(self) -> float:
        """Above that of a lower end."""
        return 4.7


POSITIVE, REAL, UNIT_INTERVAL = Domain(0.0), Domain(), Domain(0.0, 1.0)

Positive: TypeAlias = Annotated[Number, POSITIVE]
Real: TypeAlias = Annotated[Number, REAL]
Probability: TypeAlias = Annotated[Number, UNIT_INTERVAL]
Threshold: TypeAlias = Annotated[Number, Shift()]
LowerEnd: TypeAlias = Annotated[Number, Start(0.0)]
UpperEnd: TypeAlias = Annotated[Number, Stop(0.0)]
RealPerTime: TypeAlias = Annotated[Number, Domain(per_time=True)]


class Rebuildable(type):
    """Of a class that is made by a function, and so has no name to be imported by. Its `_recipe` holds that
    function and its arguments, which is how it is pickled."""


copyreg.pickle(Rebuildable, lambda kind: vars(kind).get("_recipe", kind.__qualname__))


@dataclass_transform(frozen_default=True)
class Parametric:
    """A frozen pytree whose fields are the class's annotations, each marked with its `Domain`."""

    domains: ClassVar[dict[str, Domain]] = {}

    def __init_subclass__(cls) -> None:
        cls._declare()
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    @classmethod
    def _declare(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        dataclasses.dataclass(frozen=True)(cls)
        cls.domains = {}
        for field in dataclasses.fields(typing.cast(Any, cls)):
            marks = [m for m in getattr(hints[field.name], "__metadata__", ()) if isinstance(m, Domain)]
            if not marks:
                raise InputError(
                    f"{cls.__name__}.{field.name} needs a range: "
                    "annotate it as jc.Positive, jc.Real or jc.Probability."
                )
            cls.domains[field.name] = marks[0]

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            if is_concrete(value):
                self.domains[name].check(f"{type(self).__name__}'s {name}", value)
                # An integer cannot be differentiated.
                object.__setattr__(self, name, float(value))

    @property
    def parameters(self) -> dict[str, Number]:
        return {name: getattr(self, name) for name in self.domains}

    def replace(self, **changes: Number) -> Self:
        return type(self)(**(self.parameters | changes))

    def _flatten(self) -> tuple[list[tuple[Any, Number]], None]:
        return [(jax.tree_util.GetAttrKey(name), value) for name, value in self.parameters.items()], None

    @classmethod
    def _unflatten(cls, _: None, leaves: Iterable[Any]) -> Self:
        # Gradients and placeholders travel in this shape too, so the range check must not run.
        model = object.__new__(cls)
        vars(model).update(zip(cls.domains, leaves, strict=True))
        return model


def check_shapes(at: Parametric, size: int | None = None, noun: str = "") -> None:
    """Each parameter is one number, or has one for each of `size` things that are called `noun`."""
    for name, value in at.parameters.items():
        if (shape := jnp.shape(value)) not in ((), (1,), (size,)):
            each = f", or one for each of the {size} {noun}" if size else ""
            raise InputError(
                f"{name} has the shape {shape}. Give one number{each}. "
                "For a batch, put the call inside jax.vmap."
            )


def thresholds_of(kind: type[Parametric]) -> list[str]:
    return [name for name, domain in kind.domains.items() if isinstance(domain, Shift)]


def ends_of(kind: type[Parametric]) -> dict[str, End]:
    """Its thresholds too."""
    return {name: domain for name, domain in kind.domains.items() if isinstance(domain, End)}
