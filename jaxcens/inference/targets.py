"""The quantities that are estimated: parameters, and functions of them."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array

from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import POSITIVE, REAL, UNIT_INTERVAL, Domain, Parametric
from jaxcens.inference.user_code import target_digest
from jaxcens.numerics.arrays import floating
from jaxcens.numerics.logs import log_expm1
from jaxcens.words import parse_word

_FUNCTIONS = {"reliability": ("t",), "hazard": ("t",), "quantile": ("q",), "mean": ()}


@dataclasses.dataclass(frozen=True)
class Target:
    """`kind` is "parameter", a word from `_FUNCTIONS`, or "function" for a user's own."""

    name: str
    kind: str
    domain: Domain
    at: Any = None

    def is_parameter(self, *names: str | None) -> bool:
        """Whether this is one of the named parameters. A user's function may bear the same name."""
        return self.kind == "parameter" and self.name in names

    def __call__(self, model: Any) -> Array:
        if self.kind == "parameter":
            return floating(getattr(model, self.name))
        if self.kind == "function":
            return self.at(model)
        return model.quantile(self.at) if self.kind == "quantile" else jnp.exp(self.log(model))

    def log(self, model: Any) -> Array:
        """The logarithm, without passing through a value that may overflow."""
        if self.kind == "reliability":
            return -model.hazard_reached_by(self.at)
        if self.kind == "hazard":
            return model.log_hazard(self.at)
        return model.log_mean() if self.kind == "mean" else jnp.log(self(model))

    def unconstrained(self, model: Any) -> Array:
        """The target on the whole real line: its log if positive, its logit if a probability."""
        if self.kind == "reliability":
            return -log_expm1(model.hazard_reached_by(self.at))
        return self.log(model) if self.domain == POSITIVE else self.domain.unconstrain(self(model))


TargetLike: TypeAlias = str | Target | Callable[[Any], Array]


def parse_target(text: str, domains: dict[str, Domain], functions: bool = True) -> Target:
    word = parse_word(text, "target", dict.fromkeys(domains, ()) | (_FUNCTIONS if functions else {}))
    if word.name in domains:
        return Target(word.name, "parameter", domains[word.name])
    if word.arguments:
        allowed = UNIT_INTERVAL if word.name == "quantile" else POSITIVE
        allowed.check(f"In the target '{text}', {_FUNCTIONS[word.name][0]}", word.arguments[0])
    domain = UNIT_INTERVAL if word.name == "reliability" else POSITIVE
    return Target(str(word), word.name, domain, *word.arguments)


def as_target(target: TargetLike, family: type[Parametric]) -> Target:
    if isinstance(target, Target):
        return target
    if isinstance(target, str):
        return parse_target(target, family.domains, issubclass(family, Family))
    if not callable(target):
        raise InputError(
            f"A target is a word such as 'quantile(0.1)' or a function of the model, not {target!r}."
        )
    target_digest(target, family)
    return Target(getattr(target, "__name__", "function"), "function", REAL, target)
