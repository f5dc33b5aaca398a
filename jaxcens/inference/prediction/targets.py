"""Targets that are outcomes, and not functions of the parameters.

Called with a lifetime, one gives its mean under that lifetime. So whatever estimates a target predicts it.
"""

import abc
import dataclasses
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, static
from jaxcens.backend.random_keys import fold_in, key_words
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import INTERVALS, WEIGHTS, Samples, checked_samples
from jaxcens.censoring.steps import Steps
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import POSITIVE, Domain
from jaxcens.inference.prediction.censored import Censored, censored_at, check_is_censored
from jaxcens.inference.prediction.failure_count import FREQUENCIES, FailureCount
from jaxcens.inference.prediction.failure_time import NODES, FailureTime
from jaxcens.inference.prediction.law import Law
from jaxcens.inference.results import spoilt_by
from jaxcens.inference.targets import Target
from jaxcens.labels import Name
from jaxcens.lifetimes.identity import example
from jaxcens.lifetimes.model import LifetimeModel, as_model, structure_of
from jaxcens.lifetimes.structure import Component
from jaxcens.lifetimes.unit import Unit
from jaxcens.models.model import Experiment
from jaxcens.models.terms import from_the_origin
from jaxcens.numerics.exponential_order import Order
from jaxcens.numerics.random import OUTCOME_KEY, uniforms
from jaxcens.numerics.status import Status, first_cause
from jaxcens.words import Word


@dataclasses.dataclass(frozen=True)
class Prediction(Target, abc.ABC):
    """`arguments` are its word's. `seen` is what it reads of the test, once it is `given` one.

    `sample` and `cause` are its labels, or empty. A cause stands alone, with the others removed.
    """

    signature: ClassVar[tuple[str, ...]]
    under_the_tests_stress: ClassVar[bool] = True
    not_served = (
        "{method} is a confidence interval, and {target} is an outcome that is still to come. "
        "Use plug-in, calibrated or credible."
    )
    without_a_plan = "For a prediction, use the plug-in interval, or give priors and use credible."

    kind: str = static(default="prediction")
    word: str = static(default="")
    domain: Domain = static(default=POSITIVE)
    arguments: tuple[Number, ...] = ()
    seen: Any = None
    sample: str = static(default="")
    cause: str = static(default="")
    pooled: bool = static(default=False)

    @abc.abstractmethod
    def law(self, life: Family) -> Law: ...

    @property
    def name(self) -> str:
        return str(Name(str(Word(self.word, self.arguments)), (self.sample, self.cause)))

    @property
    def flaw(self) -> Array:
        """`undefined` if the test has no such unit."""
        return first_cause()

    @property
    def is_an_integral(self) -> bool:
        return True

    def law_size(self, slots: int) -> int:
        return NODES

    def where_it_exists(self, result: Any) -> Any:
        return spoilt_by(result, self.flaw)

    def true_value(self, experiment: Experiment, samples: Samples, key: Array) -> Array:
        """It is drawn from its law under the truth. The draw does not depend on what else is asked for."""
        key = fold_in(key, jnp.uint32(OUTCOME_KEY))
        for argument in self.arguments:
            key = fold_in(key, lax.bitcast_convert_type(jnp.float32(argument), jnp.uint32))
        words = f"{self.word}[{self.sample}][{self.cause}]"
        draw = uniforms(key_words(key), 0, jnp.uint32(zlib.crc32(words.encode())))
        return self.given(samples).outcome(experiment.lifetime, draw)

    def points(self, model: Any) -> tuple[Array, Array, Number]:
        values, log_weights = self.law(model).points()
        if self.domain.low is None:
            return values, values, log_weights
        # A count may be zero.
        return values, jnp.log(values + (values == 0) / 2), log_weights

    def _components(self, life: LifetimeModel) -> list[Component]:
        return life.components_in(self.sample)

    def reads(self) -> set[str]:
        components = self._components(as_model(example(self.model.kind)))
        return {
            name
            for component in components
            if self.cause in ("", component.cause)
            for name in (component.names if self.under_the_tests_stress else component.own)
        }

    def unit(self, life: Family, sample: str, steps: Steps) -> Unit:
        whole = as_model(life)
        unit = whole.unit(sample, steps)
        return Unit((unit.causes[whole.structure.causes.index(self.cause)],)) if self.cause else unit

    def _samples(self, sample: Samples) -> Samples:
        return jax.tree.map(floating, checked_samples(structure_of(self.model.kind), sample))

    def __call__(self, model: Any) -> Array:
        return self.law(model).mean()

    def quantile(self, life: Family, q: Number) -> Array:
        return self.law(life).quantile(q)

    def outcome(self, life: Family, draw: Array) -> Array:
        """One draw of it, from a uniform one."""
        return jnp.where(self.flaw == Status.OK, self.quantile(life, draw), jnp.nan)

    def log(self, model: Any) -> Array:
        return self.log_moment(model, 1)

    def log_moment(self, model: Any, order: Number) -> Array:
        return self.law(model).log_moment(order)

    def log_mgf(self, model: Any, s: Number) -> Array:
        return self.law(model).log_mgf(s)

    def expected(self, model: Any, function: Callable[[Array], Array]) -> Array:
        return self.law(model).expected(function)

    def expected_of_log(self, model: Any, function: Callable[[Array], Array]) -> Array:
        return self.law(model).expected_of_log(function)


def _check_counts(target: Prediction, terms: frozenset[str]) -> None:
    if WEIGHTS in terms:
        raise InputError(f"{target.name} counts units, and these data have {WEIGHTS}. Use future(j, n).")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Removed(Prediction):
    """The j-th failure among the units censored at the i-th failure, had they stayed on test."""

    signature = ("i", "j")
    word: str = static(default="removed")

    def check_test(self, terms: frozenset[str], plan: CensoringPlan | None) -> None:
        _check_counts(self, terms)
        if INTERVALS in terms:
            raise InputError(
                f"{self.name} starts at the time of a failure, which is not seen under {INTERVALS}. "
                "Use failures-by(t) or future(j, n)."
            )
        runs = [
            run for run in (plan.runs if plan else ()) if self.sample in ("", *(x.label for x in run.batches))
        ]
        if len(runs) == 1:
            number, rank = map(int, self.arguments)
            check_is_censored(self.name, number, rank, runs[0].plan)

    def given(self, sample: Samples) -> Self:
        seen = censored_at(self._samples(sample), self.arguments[0], self.sample, self.pooled)
        return dataclasses.replace(self, seen=seen)

    @property
    def flaw(self) -> Array:
        return first_cause(((self.seen.units < self.arguments[1]) | ~self.seen.are_alike, Status.UNDEFINED))

    def law(self, life: Family) -> FailureTime:
        seen: Censored = self.seen
        rank = floating(self.arguments[1])
        order = Order(rank, jnp.maximum(seen.units, rank))
        return FailureTime(self.unit(life, self.sample, seen.steps), seen.age, order)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Future(Prediction):
    """The j-th failure among n new units, at the use stress."""

    signature = ("j", "n")
    under_the_tests_stress = False
    word: str = static(default="future")

    def law(self, life: Family) -> FailureTime:
        order = Order(*map(floating, self.arguments))
        return FailureTime(self.unit(life, self.sample, ()), floating(life._origin), order)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FailuresBy(Prediction):
    """How many of the censored units fail by the age t, had they stayed on test."""

    signature = ("t",)
    word: str = static(default="failures-by")

    def given(self, sample: Samples) -> Self:
        samples = self._samples(sample)
        labels = [self.sample] if self.sample else samples.labels
        return dataclasses.replace(
            self, seen={x: from_the_origin(samples.part(x), self.model.kind) for x in labels}
        )

    def check_test(self, terms: frozenset[str], plan: CensoringPlan | None) -> None:
        _check_counts(self, terms)

    def law_size(self, slots: int) -> int:
        return FREQUENCIES * slots

    def cdf_size(self, slots: int) -> int:
        return self.law_size(slots)

    def _components(self, life: LifetimeModel) -> list[Component]:
        return [component for component in life.structure.components if self.sample in ("", component.sample)]

    def law(self, life: Family) -> FailureCount:
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(life)))
        return FailureCount(partial(self.unit, life), shape, self.seen, self._horizon)

    def _horizon(self, ages: Array) -> Array:
        return floating(self.arguments[0])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FailuresWithin(FailuresBy):
    """How many of the censored units fail in the next d, each from its own age."""

    signature = ("d",)
    word: str = static(default="failures-within")

    def _horizon(self, ages: Array) -> Array:
        return ages + floating(self.arguments[0])


PREDICTIONS: dict[str, type[Prediction]] = {
    kind.word: kind for kind in (Removed, Future, FailuresBy, FailuresWithin)
}
