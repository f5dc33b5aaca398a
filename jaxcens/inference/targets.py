"""The quantities that are estimated: parameters, and functions of them."""

import abc
import dataclasses
import functools
import itertools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, static
from jaxcens.backend.equations import inputs_read
from jaxcens.backend.interpreter.walk import walk
from jaxcens.backend.plain import unless_broken
from jaxcens.backend.programs import edition
from jaxcens.errors import InputError, unknown
from jaxcens.families.ends import at_inner_times
from jaxcens.families.finite_moments import on_finite_moments
from jaxcens.families.parameters import POSITIVE, REAL, UNIT_INTERVAL, Domain, Parametric
from jaxcens.families.quick_mean import quick_log_mean
from jaxcens.inference.user_code import blamed, function_name, one_number, target_digest
from jaxcens.labels import Name, covered_by, spelled_as, split_labels
from jaxcens.lifetimes.identity import example
from jaxcens.lifetimes.structure import Structure
from jaxcens.models.catalogue import model_of
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.members import Members
from jaxcens.models.model import Model
from jaxcens.numerics.logs import log_expm1
from jaxcens.words import Word, parse_word, plain

Signatures: TypeAlias = Mapping[str, tuple[str, ...]]

_OF_A_LIFETIME = {"reliability": ("t",), "hazard": ("t",), "quantile": ("q",), "mean": ()}
_OF_MEMBERS = _OF_A_LIFETIME | {"outlasts": ("x", "y"), "share[cause]": ()}


class Quantity(abc.ABC):
    """What a loss reads of a target Y at each lifetime. Only a prediction is still random there."""

    is_prediction: ClassVar[bool] = False

    @property
    def is_an_integral(self) -> bool:
        """Whether its value at a lifetime may be truly infinite, or be lost to rounding far out."""
        return False

    @abc.abstractmethod
    def __call__(self, model: Any) -> Array: ...

    @abc.abstractmethod
    def log(self, model: Any) -> Array: ...

    def log_moment(self, model: Any, order: Number) -> Array:
        """log E[Y^order]."""
        return order * self.log(model)

    def log_mgf(self, model: Any, s: Number) -> Array:
        """log E[exp(s·Y)]."""
        return s * self(model)

    def expected(self, model: Any, function: Callable[[Array], Array]) -> Array:
        return function(self(model))

    def expected_of_log(self, model: Any, function: Callable[[Array], Array]) -> Array:
        return function(self.log(model))

    def mean_log(self, model: Any) -> Array:
        return self.expected_of_log(model, lambda log: log)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target(Quantity):
    """A function of `model`'s parameters. `kind` is "parameter", a word such as "quantile", or "function".

    `at` is the word's argument. It is a value, so that changing it compiles nothing. `labels` choose a
    sample or a cause first, and `among` are the labels in the brackets of `outlasts` or after `share`.
    """

    model: Model = static()
    kind: str = static()
    word: str = static()
    domain: Domain = static()
    at: Number = None
    function: Callable[[Any], Array] | None = static(default=None)
    is_hasty: bool = static(default=False)
    labels: tuple[str, ...] = static(default=())
    among: tuple[str, ...] = static(default=())

    def hastened(self) -> "Target":
        """The same target by a quicker route, if it has one. That gives NaN where it is not sure."""
        return dataclasses.replace(self, is_hasty=self.kind == "mean")

    @property
    def is_an_integral(self) -> bool:
        return self.is_prediction or (self.kind == "mean" and not self.is_hasty)

    @property
    def name(self) -> str:
        if self.kind == "outlasts":
            return str(Name(f"outlasts({', '.join(self.among)})", self.labels))
        word = self.word if self.at is None else str(Word(self.word, (self.at,)))
        return str(Name(word, self.labels + self.among))

    def reads(self) -> set[str]:
        """The parameters that its value depends on."""
        if self.kind == "parameter":
            return {self.word}
        return _parameters_read(dataclasses.replace(self, at=None if self.at is None else 0.5), edition())

    def given(self, sample: Any) -> Self:
        """The target in one test. Only a prediction depends on what was seen there."""
        return self

    def _chosen(self, model: Any) -> Any:
        return functools.reduce(operator.getitem, self.labels, model)

    def is_parameter(self, *names: str | None) -> bool:
        """Whether this is one of the named parameters. A user's function may bear the same name."""
        return self.kind == "parameter" and self.word in names

    def __call__(self, model: Any) -> Array:
        if self.kind == "parameter":
            return floating(getattr(model, self.word))
        if self.kind == "function":
            return self._own(model)
        if self.among:
            return self._chosen(model).odds_of(*self.among).wins
        return self._chosen(model).quantile(self.at) if self.kind == "quantile" else jnp.exp(self.log(model))

    def _own(self, model: Any) -> Array:
        """A user's function sees one lifetime at a time, even where a posterior has a grid of them."""
        parameters, structure = jax.tree.flatten(model)

        def of_one(*values: Array) -> Array:
            function, life = self.function, jax.tree.unflatten(structure, values)
            assert function is not None
            return on_finite_moments(lambda: one_number(function(life)))

        with blamed("target", self.function):
            return jnp.vectorize(of_one)(*map(floating, parameters))

    @at_inner_times()
    def log(self, model: Any) -> Array:
        """The logarithm, without passing through a value that may overflow."""
        life = self._chosen(model)
        if self.kind == "reliability":
            return -life.hazard_reached_by(self.at)
        if self.kind == "hazard":
            return life.log_hazard(self.at)
        if self.is_hasty:
            return quick_log_mean(life)
        return life.log_mean() if self.kind == "mean" else jnp.log(self(model))

    def unconstrained(self, model: Any) -> Array:
        """The target on the whole real line: its log if positive, its logit if a probability."""
        if self.kind == "reliability":
            return -log_expm1(self._chosen(model).hazard_reached_by(self.at))
        if self.among:
            return jnp.subtract(*map(jnp.log, self._chosen(model).odds_of(*self.among)))
        return self.log(model) if self.domain == POSITIVE else self.domain.unconstrain(self(model))


@functools.lru_cache(maxsize=256)
def _parameters_read(target: Target, edition: int) -> set[str]:
    typical, names = example(target.model.kind), target.model.domains

    def by_its_trace() -> list[bool]:
        return inputs_read(jax.make_jaxpr(lambda at: target(at))(typical))

    def by_trial() -> list[bool]:
        value = jax.jit(lambda at: target(at))
        usual = walk(value, typical)
        return [walk(value, typical.replace(**{name: np.nan})) != usual for name in names]

    return set(itertools.compress(names, unless_broken(by_its_trace, by_trial)))


@dataclasses.dataclass(frozen=True)
class OneOf(Quantity):
    """The target at `place` among some with the same lower end. Under `vmap`, they share their code."""

    targets: Sequence[Target]
    place: Array

    @property
    def domain(self) -> Domain:
        return self.targets[0].domain

    @property
    def kind(self) -> str:
        return self.targets[0].kind

    def hastened(self) -> "OneOf":
        return OneOf([target.hastened() for target in self.targets], self.place)

    def is_parameter(self, *names: str | None) -> bool:
        return False

    def _chosen(self, values: list[Array]) -> Array:
        return lax.select_n(*jnp.broadcast_arrays(self.place, *values))

    def __call__(self, model: Any) -> Array:
        return self._chosen([target(model) for target in self.targets])

    def log(self, model: Any) -> Array:
        return self._chosen([target.log(model) for target in self.targets])


TargetLike: TypeAlias = str | Target | Callable[[Any], Array]


def _two_labels(text: str, model: Members) -> tuple[str, ...]:
    """A label may hold a comma itself."""
    structure = model.kind.structure
    for comma in re.finditer(",", text):
        first, second = (
            spelled_as(x.strip(), structure.labels) for x in (text[: comma.start()], text[comma.end() :])
        )
        if (
            first
            and second
            and first != second
            and (first in structure.samples) == (second in structure.samples)
        ):
            return first, second
    raise InputError(
        f"outlasts({text}) needs two different samples, or two causes. "
        f"The labels are: {', '.join(structure.labels) or 'none'}."
    )


def check_labels(text: str, labels: Sequence[str], structure: Structure) -> None:
    are_samples = [label in structure.samples for label in labels]
    if len(set(are_samples)) < len(are_samples):
        raise InputError(f"The target '{text}' has too many labels. Name one sample and one cause at most.")


def _of_members(text: str, models: Sequence[Model], model: Members, others: Signatures) -> Target:
    """A parameter with its labels, or a function of the lifetime that the labels choose."""
    (base, given), structure = split_labels(text), model.kind.structure
    if names := covered_by(text, model.domains):
        exact = [name for name in names if len(split_labels(name).labels) == len(given)]
        if not exact and len(names) > 1:
            raise InputError(f"The target {text} differs by label. Choose from: {', '.join(names)}.")
        return Target(model, "parameter", (exact or names)[0], model.domains[(exact or names)[0]])
    if names := covered_by(base, model.domains):
        raise unknown("parameter", text, names)
    labels = tuple(sorted(map(structure.label, given), key=structure.labels.index))
    if pair := re.fullmatch(r"outlasts\s*\((.*)\)", base, re.IGNORECASE):
        among = _two_labels(pair[1], model)
        target = Target(model, "outlasts", "outlasts", UNIT_INTERVAL, labels=labels, among=among)
    elif plain(base) == "share":
        if not labels or labels[-1] not in structure.causes or len(structure.causes) < 2:
            raise InputError(f"The target '{text}' needs one of several competing causes, as in share[wear].")
        target = Target(model, "share", "share", UNIT_INTERVAL, labels=labels[:-1], among=labels[-1:])
    else:
        target = dataclasses.replace(_of_a_word(base, models, {**_OF_MEMBERS, **others}), labels=labels)
    check_labels(text, [*target.labels, *target.among[:1]], structure)
    try:
        target.reads()
    except InputError as error:
        raise InputError(f"The target {target.name}: {error}") from None
    return target


def parse_target(text: str, models: Sequence[Model], others: Signatures | None = None) -> Target:
    """A parameter of any of the models, or a function of the first. A refusal also offers the `others`."""
    if isinstance(models[0], Members):
        return _of_members(text, models, models[0], others or {})
    return _of_a_word(
        text, models, {**_OF_A_LIFETIME, **(others or {})} if isinstance(models[0], Lifetime) else {}
    )


def _of_a_word(text: str, models: Sequence[Model], functions: Signatures) -> Target:
    owners = {name: model for model in models for name in model.domains}
    word = parse_word(text, "target", {**dict.fromkeys(owners, ()), **functions})
    if owner := owners.get(word.name):
        return Target(owner, "parameter", word.name, owner.domains[word.name])
    if word.arguments:
        allowed = UNIT_INTERVAL if word.name == "quantile" else POSITIVE
        allowed.check(f"In the target '{text}', {functions[word.name][0]}", word.arguments[0])
    domain = UNIT_INTERVAL if word.name == "reliability" else POSITIVE
    return Target(models[0], word.name, word.name, domain, at=next(iter(word.arguments), None))


def as_target(target: TargetLike, kind: type[Parametric]) -> Target:
    if isinstance(target, Target):
        return target
    if isinstance(target, str):
        return parse_target(target, [model_of(kind)])
    if not callable(target):
        raise InputError(
            f"A target is a word such as 'quantile(0.1)' or a function of the model, not {target!r}."
        )
    target_digest(target, kind)
    return Target(model_of(kind), "function", function_name(target, "function"), REAL, function=target)
