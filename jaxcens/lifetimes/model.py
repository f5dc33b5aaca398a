"""The parameters of a model with samples, causes or stresses, and the lifetimes that they give."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.errors import InputError, unknown
from jaxcens.families.axis import is_real
from jaxcens.families.family import Family
from jaxcens.families.integrals import integral_of
from jaxcens.families.parameters import Rebuildable
from jaxcens.labels import check_label, for_each_label
from jaxcens.lifetimes.outlasting import log_odds_of_ending_first
from jaxcens.lifetimes.ramps import ramps_in
from jaxcens.lifetimes.stress import Step, Stress
from jaxcens.lifetimes.structure import Component, Structure
from jaxcens.lifetimes.unit import Cause, Unit


def _holding(family: type[Family], values: Iterable[Number]) -> Any:
    """Without the check of ranges, since a fit's missing values are NaN."""
    return family._unflatten(None, values)


class LifetimeModel(Family):
    """Each model is a subclass. As a family, it is a unit's whole life at the use stress."""

    structure: ClassVar[Structure]
    _shifts = False
    __iter__ = None

    @classmethod
    def _declare(cls) -> None:
        """Its parameters come from its structure, and not from annotations."""

    def __init__(self, /, **values: Any) -> None:
        if values.keys() != self.domains.keys():
            values = for_each_label(values, self.domains)
        for name in values:
            if name not in self.domains:
                raise unknown("parameter", name, self.domains)
        for name in self.domains:
            if name not in values:
                raise InputError(f"{name} is missing. Give a value for each of: {', '.join(self.domains)}.")
        vars(self).update(values)
        self.__post_init__()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A lifetime cannot be changed. Use replace.")

    def __repr__(self) -> str:
        return f"{self.structure}: {', '.join(f'{name}={x!r}' for name, x in self.parameters.items())}"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other.parameters == self.parameters

    def __hash__(self) -> int:
        return hash(tuple(self.parameters.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class has no name to be imported by."""
        return _rebuilt, (self.structure, list(self.parameters.values()))

    def __getitem__(self, label: str) -> Any:
        """One sample, or one cause with the others removed. It may be a plain family."""
        part, names = self.structure.within(self.structure.label(label))
        if part.labels or part.stresses:
            return _holding(model_class(part), (getattr(self, names[name]) for name in part.names))
        (only,) = part.components
        return _holding(only.family, (getattr(self, names[name]) for name in only.own))

    def replace(self, **changes: Number) -> Self:
        """A value without a label replaces that of every label."""
        return super().replace(**for_each_label(changes, self.domains))

    def life_of(self, component: Component) -> Family:
        return _holding(component.family, (getattr(self, name) for name in component.own))

    def log_pace(self, component: Component, excesses: Sequence[Number]) -> Number:
        """How much faster than at the use stress a component ages, as a logarithm."""
        every = zip(self.structure.stresses, component.slopes, excesses, strict=True)
        return sum(stress.log_pace(getattr(self, name), excess) for stress, name, excess in every)

    def cause_of(self, component: Component, steps: Sequence[Step]) -> Cause:
        stresses = self.structure.stresses
        if not (stresses and steps):
            return Cause(self.life_of(component))
        return Cause(
            self.life_of(component),
            tuple(step.start for step in steps),
            tuple(self.log_pace(component, list(map(step.steady_excess, stresses))) for step in steps),
            ramps_in(steps[0], stresses, [getattr(self, name) for name in component.slopes]),
        )

    def components_in(self, sample: str = "") -> list[Component]:
        """A component for each cause. Only samples that share everything can go unnamed."""
        structure = self.structure
        if structure.samples and not sample:
            if len({(each.cause, each.family, each.names) for each in structure.components}) > len(
                structure.causes or [""]
            ):
                first = structure.samples[0]
                raise InputError(
                    f"Each sample has its own lifetime. Name one, as in mean[{first}] or life['{first}']."
                )
            sample = structure.samples[0]
        return [component for component in structure.components if component.sample in (sample, "")]

    def unit(self, sample: str = "", steps: Sequence[Step] = ()) -> Unit:
        return Unit(tuple(self.cause_of(component, steps) for component in self.components_in(sample)))

    def cumulative_hazard(self, t: Array) -> Array:
        return self.unit().cumulative_hazard(t)

    def log_hazard(self, t: Array) -> Array:
        return self.unit().log_hazard(t)

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        return self.unit().inverse_cumulative_hazard(z)

    def log_mean(self) -> Array:
        lives = _lives(self)
        if len(lives) == 1:
            return lives[0].log_mean()
        return super().log_mean()

    def mean(self) -> Array:
        lives = _lives(self)
        return lives[0].mean() if len(lives) == 1 and is_real(self) else super().mean()

    def _rounds(self) -> bool:
        return any(life._rounds() for life in _lives(self))

    def log_odds_of(self, *labels: str, by: Number | None = None) -> Array:
        """That a unit fails from one cause, `by` a time or at all. Of two labels, that the first outlasts."""
        if len(labels) == 2:
            return integral_of((_lives(self[labels[1]]), _lives(self[labels[0]])), log_odds_of_ending_first)
        cause, components = self.structure.label(labels[0]), self.components_in()
        if cause not in self.structure.causes:
            raise InputError(
                f"A share or an incidence is that of a cause, and {cause} is a sample. Use outlasts."
            )
        lives = [[self.life_of(m) for m in components if (m.cause == cause) == is_it] for is_it in (1, 0)]
        return integral_of(lives if by is None else [*lives, by], log_odds_of_ending_first)

    def outlasts(self, first: str, second: str) -> Array:
        """P(X > Y), for independent lifetimes of these two labels."""
        return jax.nn.sigmoid(self.log_odds_of(first, second))

    def share(self, cause: str) -> Array:
        """The probability that a unit fails from this cause."""
        return jax.nn.sigmoid(self.log_odds_of(cause))

    def incidence(self, t: Number, cause: str) -> Array:
        """∫₀ᵗ h_cause·S du: the probability that a unit fails from this cause by the time t."""
        return jax.nn.sigmoid(self.log_odds_of(cause, by=t))

    def life_factor(self, levels: Mapping[str, Number]) -> Array:
        """Life at these levels of stress, over life at the use levels. A stress left out is at its use."""
        stresses, components = self.structure.stresses, self.components_in()
        for name in levels.keys() - {stress.name for stress in stresses}:
            raise unknown("stress", name, [stress.name for stress in stresses])
        if len({component.slopes for component in components}) > 1:
            raise InputError(f"Each cause has its own slope. Name one, as in life['{components[0].cause}'].")
        excesses = [stress.excess(floating(levels.get(stress.name, stress.use))) for stress in stresses]
        return jnp.exp(-self.log_pace(components[0], excesses))


def _lives(life: Family) -> list[Family]:
    whole = as_model(life)
    return [whole.life_of(component) for component in whole.components_in()]


@functools.lru_cache(maxsize=1024)
def model_class(structure: Structure) -> type[LifetimeModel]:
    """Compiled code is kept under the class, so like models must get the same one."""
    body = {"structure": structure, "domains": structure.domains, "__module__": __name__}
    body["_origin"] = structure.families[0][1]._origin
    made: Any = Rebuildable(str(structure), (LifetimeModel,), body | {"_recipe": (model_class, (structure,))})
    return made


def _rebuilt(structure: Structure, values: list[Number]) -> LifetimeModel:
    return _holding(model_class(structure), values)


def is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, LifetimeModel)


def structure_of(kind: Any) -> Structure:
    """A plain family is the model with one component."""
    return kind.structure if is_model(kind) else Structure((("", kind),), names=tuple(kind.domains))


def families_in(kind: Any) -> list[type[Family]]:
    """A mixture comes with its parts."""
    own = [each for _, each in structure_of(kind).families]
    return list(dict.fromkeys([*own, *(part.family for each in own for part in each._parts)]))


def as_model(life: Family) -> LifetimeModel:
    return _holding(model_class(structure_of(type(life))), life.parameters.values())


def _labels(given: Any) -> tuple[str, ...]:
    return tuple(map(check_label, [given] if isinstance(given, str) else given))


def outline(family: Any, samples: Any, causes: Any, stress: Mapping[str, str] | None) -> Structure:
    """A structure that has no parameters yet."""
    given = family if isinstance(family, Mapping) else {"": family}
    for each in given.values():
        if not (isinstance(each, type) and issubclass(each, Family)) or is_model(each):
            raise InputError(f"Give the family itself, such as jc.Weibull, not {each!r}.")
    if not isinstance(stress or {}, Mapping):
        raise InputError(f"stress gives each stress its law, as in {{'volts': 'power(20)'}}, not {stress!r}.")
    stresses = tuple(Stress.parse(name, law) for name, law in (stress or {}).items())
    bare = Structure((), _labels(samples), _labels(causes), stresses)
    families = tuple(("" if label == "" else bare.label(label), each) for label, each in given.items())
    return Structure(families, bare.samples, bare.causes, stresses)


def model(
    family: type[Family] | Mapping[str, type[Family]],
    *,
    samples: Sequence[str] = (),
    causes: Sequence[str] = (),
    stress: Mapping[str, str] | None = None,
    shared: Sequence[str] = (),
) -> type[LifetimeModel]:
    """A class that stands wherever a family does, for several samples, competing causes and stresses.

    A unit of sample s has H(t) = Σ_c H_sc(∫₀ᵗ exp(−Σ slope·(x(stress) − x(use))) dt), over its causes c.
    `family` is one for all, or one for each label. `stress` gives each stress its law and use level. Each
    sample and cause has its own parameters, such as `scale[x]`, but for those that are `shared`.

    An instance has `.parameters`, `[label]`, `.outlasts(x, y)`, `.share(cause)`, `.incidence(t, cause)` and
    `.life_factor(levels)`. Its other methods are a family's, at the use stress. All broadcast
    with the parameters.

    >>> import jaxcens as jc
    >>> Pair = jc.model(jc.Weibull, samples=["x", "y"], shared=["shape"])
    >>> life = Pair(shape=2, scale={"x": 2, "y": 1})
    >>> print(life["x"], f"{life.outlasts('x', 'y'):.4f}")
    Weibull(shape=2.0, scale=2.0) 0.8000
    """
    return model_class(outline(family, samples, causes, stress).sharing(_labels(shared)))
