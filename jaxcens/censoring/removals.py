"""How many surviving groups leave at each failure, by a fixed scheme or a random law, or at fixed times.

`draw` is lanewise: it gives the removals of every stage, with shape (slots, lanes), as if the test
never adapted or stopped. `spare` is n − m.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln, gammaln, xlog1py, xlogy

from jaxcens.backend.arrays import Number, epsilon, floating, is_concrete, static
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.lanes import count_lanes
from jaxcens.backend.random_keys import Words, threefry, unrolled
from jaxcens.errors import InputError
from jaxcens.families.parameters import Parametric, Positive, Probability
from jaxcens.numerics.random import uniforms

_REMOVAL_STREAM, _CHANCE_STREAM = 1, 2
# Counting by comparison vectorises, but grows as slots × groups. A scatter grows as their sum.
_COMPARE_UP_TO = 64
_GROUPS_AT_ONCE = 12


def _log_ways(removed: Array, removable: Array) -> Array:
    return jnp.sum(gammaln(removable + 1) - gammaln(removed + 1) - gammaln(removable - removed + 1), axis=0)


def _binomial_stages(words: Words, p: Array, spare: Array, slots: int) -> Array:
    """Each spare group leaves at a geometric stage. The counts by stage are the binomial removals."""
    lanes, per_log = count_lanes((words, p, spare)), 1 / jnp.log1p(-p)

    def count_more(turn: Array, counts: Array) -> Array:
        group = turn * _GROUPS_AT_ONCE + jnp.arange(_GROUPS_AT_ONCE, dtype=jnp.int32)[:, None]
        stage = jnp.log(uniforms(words, _REMOVAL_STREAM, group)) * per_log
        stage = jnp.where((group < spare) & (p > 0), jnp.minimum(stage, slots), slots).astype(jnp.int32)
        if slots > _COMPARE_UP_TO:
            return counts.at[stage, jnp.arange(lanes)].add(1, mode="drop")
        stages = jnp.arange(slots, dtype=jnp.int32)[:, None]
        return sum((row == stages for row in fence(stage)), counts)

    turns = jnp.ceil(jnp.max(spare) / _GROUPS_AT_ONCE).astype(jnp.int32)
    return floating(lax.fori_loop(jnp.int32(0), turns, count_more, jnp.zeros((slots, lanes), jnp.int32)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scheme:
    """Removals fixed in advance, one count for each of the m failures."""

    counts: Any

    def draw(self, words: Words, spare: Array, slots: int) -> Array:
        return jnp.pad(floating(self.counts), ((0, slots - self.counts.shape[0]), (0, 0)))

    def log_probability(self, removed: Array, removable: Array) -> Array:
        return jnp.zeros(removed.shape[1:], removed.dtype)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class AtTimes:
    """Removals at fixed times: a count, or a share of the survivors. The last time takes them all.

    If the test is `inspected`, its failures are only counted, at those times.
    """

    times: Any
    counts: Any
    shares: Any
    inspected: bool = static(default=False)

    def removed(self, stage: Any, survivors: Any, xp: Any = jnp) -> Any:
        # A share such as 0.29 of 100 falls just short in floats.
        part = xp.floor(self.shares[stage] * survivors * (1 + 4 * epsilon()))
        return xp.minimum(self.counts[stage] + part, survivors)

    def draw(self, words: Words, spare: Array, slots: int) -> Array:
        """Nobody is removed at a failure."""
        return floating(jnp.zeros((slots, 1)))

    def log_probability(self, removed: Array, removable: Array) -> Array:
        return jnp.zeros(removed.shape[1:], removed.dtype)


class Binomial(Parametric):
    """Each group that is still removable leaves with probability p: Rᵢ ~ Binomial(n − m − ΣR, p).

    >>> import jaxcens as jc
    >>> jc.Plan(n=30, m=20, removals="binomial(0.4)").removals
    Binomial(p=0.4)
    """

    p: Probability

    def __post_init__(self) -> None:
        # Unlike a lifetime parameter, p makes sense at both ends of its range.
        if is_concrete(self.p):
            if not 0 <= self.p <= 1:
                raise InputError(f"The removal probability p must be from 0 to 1, not {self.p:g}.")
            object.__setattr__(self, "p", float(self.p))

    def draw(self, words: Words, spare: Array, slots: int) -> Array:
        return _binomial_stages(words, self.p, spare, slots)

    def log_kernel(self, removed: Number, spared: Number) -> Array:
        return xlogy(removed, self.p) + xlog1py(spared, -self.p)

    def log_probability(self, removed: Array, removable: Array) -> Array:
        return _log_ways(removed, removable) + self.log_kernel(removed.sum(0), (removable - removed).sum(0))


class BetaBinomial(Parametric):
    """Binomial removals whose p is drawn once for each test, from Beta(a, b).

    >>> import jaxcens as jc
    >>> jc.Plan(n=30, m=20, removals="beta-binomial(2, 3)").removals
    BetaBinomial(a=2.0, b=3.0)
    """

    a: Positive
    b: Positive

    def draw(self, words: Words, spare: Array, slots: int) -> Array:
        def chance(words: Array, a: Array, b: Array) -> Array:
            return jax.random.beta(unrolled(jax.random.wrap_key_data(words, impl="threefry2x32")), a, b)

        first, second = threefry(words, jnp.uint32(_CHANCE_STREAM), jnp.uint32(0))
        first, second, a, b = jnp.broadcast_arrays(first, second, self.a, self.b)
        p = jax.vmap(chance)(jnp.stack([first, second], axis=-1), a, b)
        return _binomial_stages(words, p, spare, slots)

    def log_probability(self, removed: Array, removable: Array) -> Array:
        after = betaln(self.a + removed.sum(0), self.b + (removable - removed).sum(0))
        return _log_ways(removed, removable) + after - betaln(self.a, self.b)


class DiscreteUniform(Parametric):
    """Rᵢ is equally likely to be any of 0, …, n − m − ΣR.

    >>> import jaxcens as jc
    >>> jc.Plan(n=30, m=20, removals="uniform").removals
    DiscreteUniform()
    """

    def draw(self, words: Words, spare: Array, slots: int) -> Array:
        def stage(left: Array, share: Array) -> tuple[Array, Array]:
            count = jnp.minimum(jnp.floor(share * (left + 1)), left)
            return left - count, count

        shares = uniforms(words, _REMOVAL_STREAM, jnp.arange(slots)[:, None])
        return lax.scan(stage, spare + jnp.zeros_like(shares[0]), shares)[1]

    def log_probability(self, removed: Array, removable: Array) -> Array:
        return -jnp.sum(jnp.log1p(removable), axis=0)


Removals = Scheme | AtTimes | Binomial | BetaBinomial | DiscreteUniform
