"""The quantities that are estimated: parameters, and functions of them."""

import abc
import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, static
from jaxcens.backend.blame import at_each, blamed, one_number
from jaxcens.backend.equations import inputs_read
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.plain import unless_broken
from jaxcens.backend.programs import edition
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.families.ends import at_inner_times
from jaxcens.families.finite_moments import on_finite_moments
from jaxcens.families.integrals import Integration, integrating
from jaxcens.families.parameters import POSITIVE, REAL, Domain
from jaxcens.labels import Name
from jaxcens.lifetimes.identity import example
from jaxcens.models.model import Experiment, Model
from jaxcens.numerics.logs import log_expm1
from jaxcens.words import Word


class Quantity(abc.ABC):
    """What a loss reads of a target Y at each lifetime. Only a prediction is still random there."""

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


@dataclasses.dataclass(frozen=True)
class Target(Quantity):
    """What a method is aimed at, in terms of `model`. `kind` is "parameter", "function", or a word."""

    model: Model = static()
    kind: str = static()
    word: str = static()
    domain: Domain = static()
    at: Number = None
    function: Callable[[Any], Array] | None = static(default=None)

    # What a method of another kind of target is told, and what to do if the data imply no plan to resample.
    not_served: ClassVar[str] = "{method} does not serve {target}."
    without_a_plan: ClassVar[str] = ""

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @abc.abstractmethod
    def reads(self) -> set[str]:
        """The parameters that its value depends on."""

    @abc.abstractmethod
    def true_value(self, experiment: Experiment, samples: Samples, key: Array) -> Array:
        """What a study holds a result against, in the replication with this key."""

    @abc.abstractmethod
    def points(self, model: Any) -> tuple[Array, Array, Number]:
        """Its values, the same on the whole real line, and their log weights at each lifetime."""

    def given(self, samples: Samples) -> Self:
        """The target in one test."""
        return self

    def check_test(self, terms: frozenset[str], plan: CensoringPlan | None) -> None:
        """Raise `InputError` if no test with these terms and this plan can have it."""

    def where_it_exists(self, result: Any) -> Any:
        """The result, with a status if this test does not have the target."""
        return result

    def law_size(self, slots: int) -> int:
        """How many numbers its own law takes at each lifetime, if it is still random there."""
        return 0

    def cdf_size(self, slots: int) -> int:
        """The same for one value of that law's CDF."""
        return 1

    def is_parameter(self, *names: str | None) -> bool:
        """Whether this is one of the named parameters. A user's function may bear the same name."""
        return self.kind == "parameter" and self.word in names

    def hastened(self) -> "Target":
        """The same target by a quicker route, if it has one."""
        return self


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Estimand(Target):
    """A function of a lifetime's parameters: the truth's, or a fit's.

    `at` is the word's argument. It is a value, so that changing it compiles nothing. `labels` choose a
    sample or a cause first, and `among` are the labels in the brackets of `outlasts` or after `share`
    and `incidence`.
    """

    labels: tuple[str, ...] = static(default=())
    among: tuple[str, ...] = static(default=())
    integration: Integration = static(default=Integration.SHARED)

    not_served = (
        "{method} predicts an outcome, and {target} is none. Add a target such as future(1, 10), "
        "or use mle and wald-log."
    )
    without_a_plan = "For an estimate, use the profile or wald-log interval."

    def hastened(self) -> "Estimand":
        may_read_a_moment = self.kind in ("mean", "function")
        return dataclasses.replace(self, integration=Integration.QUICK) if may_read_a_moment else self

    @property
    def is_an_integral(self) -> bool:
        return self.kind == "mean" and self.domain != REAL

    def true_value(self, experiment: Experiment, samples: Samples, key: Array) -> Array:
        return self(self.model.part_of(experiment))

    def points(self, model: Any) -> tuple[Array, Array, Number]:
        return self(model), self.unconstrained(model), 0.0

    @property
    def name(self) -> str:
        if self.kind == "outlasts":
            return str(Name(f"outlasts({', '.join(self.among)})", self.labels))
        word = self.word if self.at is None else str(Word(self.word, (self.at,)))
        return str(Name(word, self.labels + self.among))

    def reads(self) -> set[str]:
        if self.kind == "parameter":
            return {self.word}
        at = None if self.at is None else 0.5
        # A shared integral takes every parameter, so a trace of it would not show which are read.
        return _parameters_read(dataclasses.replace(self, at=at, integration=Integration.IN_PLACE), edition())

    def _chosen(self, model: Any) -> Any:
        return functools.reduce(operator.getitem, self.labels, model)

    def __call__(self, model: Any) -> Array:
        if self.kind == "parameter":
            return floating(getattr(model, self.word))
        if self.kind == "function":
            return self._own(model)
        if self.kind == "mean" and self.domain == REAL:
            with integrating(self.integration):
                return self._chosen(model).mean()
        return self._chosen(model).quantile(self.at) if self.kind == "quantile" else jnp.exp(self.log(model))

    def _own(self, model: Any) -> Array:
        function: Any = self.function
        with blamed("target", function), integrating(self.integration):
            return at_each(lambda life: on_finite_moments(lambda: one_number(function(life))), model)

    @at_inner_times()
    def log(self, model: Any) -> Array:
        """The logarithm, without passing through a value that may overflow."""
        life = self._chosen(model)
        if self.kind == "reliability":
            return -life.hazard_reached_by(self.at)
        if self.kind == "hazard":
            return life.log_hazard(self.at)
        if self.among:
            return -jax.nn.softplus(-self.unconstrained(model))
        if self.kind != "mean":
            return jnp.log(self(model))
        with integrating(self.integration):
            return life.log_mean()

    def unconstrained(self, model: Any) -> Array:
        """The target on the whole real line: its log if positive, its logit if a probability."""
        if self.kind == "reliability":
            return -log_expm1(self._chosen(model).hazard_reached_by(self.at))
        if self.among:
            with integrating(self.integration):
                return self._chosen(model).log_odds_of(*self.among, by=self.at)
        return self.log(model) if self.domain == POSITIVE else self.domain.unconstrain(self(model))


@functools.lru_cache(maxsize=256)
def _parameters_read(target: Estimand, edition: int) -> set[str]:
    typical, names = example(target.model.kind), target.model.domains

    def by_its_trace() -> list[bool]:
        return inputs_read(jax.make_jaxpr(lambda at: target(at))(typical))

    def by_trial() -> list[bool]:
        value = jax.jit(lambda at: target(at))
        usual = interpret(value, typical)
        return [interpret(value, typical.replace(**{name: np.nan})) != usual for name in names]

    return set(itertools.compress(names, unless_broken(by_its_trace, by_trial)))


@dataclasses.dataclass(frozen=True)
class OneOf(Quantity):
    """The target at `position` among some that are judged alike. Under `vmap`, they share their code."""

    targets: Sequence[Target]
    position: Array

    @property
    def domain(self) -> Domain:
        return self.targets[0].domain

    @property
    def kind(self) -> str:
        return self.targets[0].kind

    @property
    def is_an_integral(self) -> bool:
        return self.targets[0].is_an_integral

    def is_parameter(self, *names: str | None) -> bool:
        return False

    def law_size(self, slots: int) -> int:
        return 0

    def _chosen(self, values: list[Array]) -> Array:
        return lax.select_n(*jnp.broadcast_arrays(self.position, *values))

    def __call__(self, model: Any) -> Array:
        return self._chosen([target(model) for target in self.targets])

    def log(self, model: Any) -> Array:
        return self._chosen([target.log(model) for target in self.targets])
