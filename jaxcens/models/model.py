"""What inference needs to know of a model."""

import abc
import dataclasses
from collections.abc import Collection, Container, Iterator
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, PyTree
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Domain, Parametric
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.terms import Observed
from jaxcens.numerics.status import first_cause


class Experiment(NamedTuple):
    """All that it takes to simulate a test."""

    lifetime: Family
    plan: CensoringPlan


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


class Factor(NamedTuple):
    """A model and what to fit it to. `names` gives each of its free parameters its name in the whole."""

    model: "Model"
    samples: Samples
    known: Known
    names: dict[str, str]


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
    def observe(self, samples: Samples) -> PyTree:
        """What the likelihood reads of a sample."""

    @abc.abstractmethod
    def log_likelihood(self, at: Any, data: PyTree) -> Array: ...

    @abc.abstractmethod
    def guess(self, known: Known, data: PyTree) -> dict[str, Array]:
        """A starting value for each free parameter."""

    @abc.abstractmethod
    def events(self, data: PyTree) -> Array:
        """How many terms inform the likelihood, which sets the scale of its Hessian."""

    @abc.abstractmethod
    def part_of(self, experiment: Experiment) -> Any:
        """The parameters that this model has in an experiment."""

    @abc.abstractmethod
    def placed_in(self, experiment: Experiment, at: Any) -> Experiment:
        """The experiment with those parameters replaced."""

    def factors(self, samples: Samples, known: Known, in_order: bool) -> list[Factor]:
        """Parts that share no free parameter, so that each is maximised alone. None, if it is fitted whole.

        `in_order` asks for parts that a criterion which orders the failures can read.
        """
        return []

    def independent_parts(self, samples: Samples, known: Known) -> list[Factor]:
        """Parts whose likelihoods multiply to the whole at any parameters. None, if it has no such parts."""
        return []

    def factor_around(self, samples: Samples, known: Known, names: Collection[str]) -> Factor | None:
        """All of its `factors` that bear on these parameters, as one."""
        return None

    def drawn_together(self, known: Known, pooled: bool) -> list[list[str]]:
        """Sets of free parameters, such that the resampled estimates in one depend on no other."""
        return [list(self.free(known))]

    def lacking(self, data: PyTree) -> dict[str, Array]:
        """Whether each parameter has no finite estimate, for those that can lack one while others stand."""
        return {}

    @property
    def guesses_multiplier(self) -> bool:
        """Whether its multiplier was found by trial, and so must be checked on each sample."""
        return False

    def peak_at_an_end(self, at: Any, data: PyTree) -> tuple[Array, Array] | None:
        """Whether the support ends at the last failure, and whether the density is bounded there.

        None if that cannot happen.
        """
        return None

    @property
    def has_mixtures(self) -> bool:
        """Whether it holds a mixture of several parts that fail."""
        return False

    def other_starts(self, known: Known, data: PyTree) -> dict[str, Array]:
        """Each free parameter's starts for a multistart search, down a first axis. None leaves the choice."""
        return {}

    def least_explained(self, at: Any, free: tuple[str, ...], data: PyTree) -> Array:
        """If it `has_mixtures`: the fewest failures that a part explains, besides those at one time."""
        raise NotImplementedError

    def in_order(self, values: Known, known: Container[str]) -> dict[str, Array]:
        """The free parameters, with the like parts of each mixture in the order of their medians."""
        return dict(values)

    def corner(self, free: Container[str]) -> str | None:
        """A free parameter in which the likelihood has a corner at each failure."""
        return None

    def hastened(self) -> "Model":
        """The same likelihood, with shortcuts that were found by trial. Only a first pass takes them."""
        return self

    def log_likelihood_at_each(self, at: Any, data: PyTree) -> Array:
        """For one sample, at a whole array of parameters."""
        return self.log_likelihood(at, data)

    def time_unit(self, data: PyTree) -> Number:
        """The size against which a parameter in 1/time is measured.

        A dict has one for each such parameter, slope and location, and for each end of a support its bound.
        """
        return 1.0

    def spread(self, data: PyTree) -> Array:
        """The size against which the gap between an end of the support and its bound is measured."""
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

    @property
    def linear_multipliers(self) -> set[str]:
        """The parameters θ that each enter the likelihood of exact failures as θᵈ·exp(−B·θ)."""
        return set()

    def gamma_sums(self, at: Any, free: tuple[str, ...], data: PyTree) -> dict[str, tuple[Array, Array]]:
        """d and B·θ of each, where only `linear_multipliers` are free. Empty if the data spoil that form."""
        return {}

    def tosses(self, data: PyTree) -> tuple[Array, Array] | None:
        """(a, b), if the likelihood is pᵃ·(1 − p)ᵇ in its only parameter."""
        return None


class ModelOfTimes(Model):
    """A model of the times of a test."""

    def part_of(self, experiment: Experiment) -> Family:
        return experiment.lifetime

    def placed_in(self, experiment: Experiment, at: Family) -> Experiment:
        return experiment._replace(lifetime=at)

    def in_sequences(self, samples: Samples) -> tuple[Self, Samples]:
        """The model and the data as a criterion that orders the failures reads them."""
        return self, samples

    @abc.abstractmethod
    def sequences(self, at: Any, data: PyTree) -> list[tuple[Cause, Observed]]:
        """Each component's life and its own failures, for a criterion that orders them."""
