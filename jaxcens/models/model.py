"""What inference needs to know of a model."""

import abc
import dataclasses
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, PyTree
from jaxcens.censoring.plans import AnyPlan
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Domain, Parametric
from jaxcens.numerics.status import first_cause


class Experiment(NamedTuple):
    """All that it takes to simulate a test."""

    lifetime: Family
    plan: AnyPlan


class Solution(NamedTuple):
    """An MLE in closed form. `covariance` has shape (k, k)."""

    values: Known
    covariance: Array
    status: Array


class Edge(NamedTuple):
    """A simpler model that this one tends to, with what is held fixed in it, and its place among them."""

    number: int
    model: "Model"
    known: Known


@dataclasses.dataclass(frozen=True)
class Model(abc.ABC):
    """Named parameters, and the likelihood that they give a sample.

    `kind` is the class that holds the parameters, and `at` is always an instance of it. `data` is what
    `observe` returns. Everything is lanewise: slots come first, and any later axes broadcast.
    Only the abstract methods must be written. The others state facts that make inference faster or safer.
    """

    kind: type[Parametric]

    @property
    def domains(self) -> dict[str, Domain]:
        return self.kind.domains

    def free(self, known: Container[str]) -> tuple[str, ...]:
        return tuple(name for name in self.domains if name not in known)

    @abc.abstractmethod
    def observe(self, sample: Any) -> PyTree:
        """What the likelihood reads of a sample."""

    @abc.abstractmethod
    def log_likelihood(self, at: Any, data: PyTree) -> Array: ...

    @abc.abstractmethod
    def guess(self, known: Known, data: PyTree) -> dict[str, Array]:
        """A starting value for each free parameter."""

    @abc.abstractmethod
    def events(self, data: PyTree) -> Array:
        """How many terms inform the likelihood, which sets the scale of its curvature."""

    @abc.abstractmethod
    def part_of(self, experiment: Experiment) -> Any:
        """The parameters that this model has in an experiment."""

    @abc.abstractmethod
    def placed_in(self, experiment: Experiment, at: Any) -> Experiment:
        """The experiment with those parameters replaced."""

    @property
    def guesses_multiplier(self) -> bool:
        """Whether its multiplier was found by trial, and so must be checked on each sample."""
        return False

    def peak_at_an_end(self, at: Any, data: PyTree) -> tuple[Array, Array] | None:
        """Whether the support ends at the last failure, and whether the density is bounded there.

        None if that cannot happen.
        """
        return None

    def hastened(self) -> "Model":
        """The same likelihood, with shortcuts that were found by trial. Only a first pass takes them."""
        return self

    def log_likelihood_at_each(self, at: Any, data: PyTree) -> Array:
        """For one sample, at a whole array of parameters."""
        return self.log_likelihood(at, data)

    def time_unit(self, data: PyTree) -> Number:
        """The size against which a parameter in 1/time is measured.

        A dict has one for each such parameter and each slope, and for each threshold its upper bound.
        """
        return 1.0

    def spread(self, data: PyTree) -> Array:
        """The size against which the gap below a first failure is measured, if there is a threshold."""
        raise NotImplementedError

    def flaw(self, data: PyTree) -> Array:
        """The status of data that allow no inference at all."""
        return first_cause()

    def obstacle(self, data: PyTree, free: tuple[str, ...]) -> Array:
        """The status of data in which no maximum is worth seeking."""
        return self.flaw(data)

    def may_spike(self, data: PyTree) -> Array:
        """Whether the likelihood can grow without bound, so that a far peak is only rounding."""
        return jnp.bool_(False)

    def is_spoilt(self, at: Any) -> Array | None:
        """Where rounding has made the likelihood too high. None if it never does."""
        return None

    def edges(self, known: Known, data: PyTree) -> Iterator[Edge]:
        return iter(())

    @property
    def one_peak(self) -> bool:
        """Whether the likelihood is known never to have a second peak."""
        return False

    def solve(self, data: PyTree) -> Solution:
        """The MLE, if `is_elementary`."""
        raise NotImplementedError

    @property
    def is_elementary(self) -> bool:
        """Whether the MLE has a closed form, and the likelihood is too cheap to be worth a sampler."""
        return False

    @property
    def multiplier(self) -> str | None:
        """A parameter θ in which the log-likelihood is A + d·log θʳ − B·θʳ, with d the `events`."""
        return None

    def multiplier_in(self, data: PyTree) -> str | None:
        """The `multiplier`, unless these data spoil that form."""
        return self.multiplier

    def multiplier_power(self, at: Any) -> Number:
        """r, if there is a `multiplier`."""
        return at.multiplier_power()

    def multiplier_sums(self, at: Any, data: PyTree) -> tuple[Array, Array]:
        """A + d·log θʳ and B·θʳ, if there is a `multiplier`."""
        raise NotImplementedError

    def multiplier_sums_at_each(self, at: Any, data: PyTree) -> tuple[Array, Array]:
        return self.multiplier_sums(at, data)

    def tosses(self, data: PyTree) -> tuple[Array, Array] | None:
        """(a, b), if the likelihood is pᵃ·(1 − p)ᵇ in its only parameter."""
        return None
