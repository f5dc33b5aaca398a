"""The quantities that are estimated: parameters, and functions of them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.errors import InputError
from jaxcens.families.parameters import POSITIVE, REAL, UNIT_INTERVAL, Domain, Parametric
from jaxcens.families.quick_mean import quick_log_mean
from jaxcens.inference.user_code import blamed, function_name, one_number, target_digest
from jaxcens.models.catalogue import model_of
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.model import Model
from jaxcens.numerics.arrays import Number, floating, static
from jaxcens.numerics.logs import log_expm1
from jaxcens.words import Word, parse_word

_OF_A_LIFETIME = {"reliability": ("t",), "hazard": ("t",), "quantile": ("q",), "mean": ()}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """A function of `model`'s parameters. `kind` is "parameter", a word such as "quantile", or "function".

    `at` is the word's argument. It is a value, so that changing it compiles nothing.
    """

    model: Model = static()
    kind: str = static()
    word: str = static()
    domain: Domain = static()
    at: Number = None
    function: Callable[[Any], Array] | None = static(default=None)
    is_hasty: bool = static(default=False)

    def hastened(self) -> "Target":
        """The same target by a quicker route, if it has one. That gives NaN where it is not sure."""
        return dataclasses.replace(self, is_hasty=self.kind == "mean")

    @property
    def name(self) -> str:
        return self.word if self.at is None else str(Word(self.word, (self.at,)))

    def is_parameter(self, *names: str | None) -> bool:
        """Whether this is one of the named parameters. A user's function may bear the same name."""
        return self.kind == "parameter" and self.word in names

    def __call__(self, model: Any) -> Array:
        if self.kind == "parameter":
            return floating(getattr(model, self.word))
        if self.kind == "function":
            return self._own(model)
        return model.quantile(self.at) if self.kind == "quantile" else jnp.exp(self.log(model))

    def _own(self, model: Any) -> Array:
        """A user's function sees one lifetime at a time, even where a posterior has a grid of them."""
        parameters, structure = jax.tree.flatten(model)

        def of_one(*values: Array) -> Array:
            assert self.function is not None
            return one_number(self.function(jax.tree.unflatten(structure, values)))

        with blamed("target", self.function):
            return jnp.vectorize(of_one)(*map(floating, parameters))

    def log(self, model: Any) -> Array:
        """The logarithm, without passing through a value that may overflow."""
        if self.kind == "reliability":
            return -model.hazard_reached_by(self.at)
        if self.kind == "hazard":
            return model.log_hazard(self.at)
        if self.is_hasty:
            return quick_log_mean(model)
        return model.log_mean() if self.kind == "mean" else jnp.log(self(model))

    def unconstrained(self, model: Any) -> Array:
        """The target on the whole real line: its log if positive, its logit if a probability."""
        if self.kind == "reliability":
            return -log_expm1(model.hazard_reached_by(self.at))
        return self.log(model) if self.domain == POSITIVE else self.domain.unconstrain(self(model))


@dataclasses.dataclass(frozen=True)
class OneOf:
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


def parse_target(text: str, models: Sequence[Model]) -> Target:
    """A parameter of any of the models, or a function of the first."""
    owners = {name: model for model in models for name in model.domains}
    functions = _OF_A_LIFETIME if isinstance(models[0], Lifetime) else {}
    word = parse_word(text, "target", dict.fromkeys(owners, ()) | functions)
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
