"""The search for shortest intervals on a quick grid, where one table of each CDF serves every step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, epsilon, floating, select
from jaxcens.inference.bayes.grid_cdf import GridLaws
from jaxcens.inference.shortest import Secant, edge, end_shares
from jaxcens.numerics.roots import on_the_line

_QUICK_TURNS, _LOCAL_STEPS = 6, 4
# Where a quick search looks first, beside the two edges.
_FIRST_LOOK = np.sinh(np.linspace(-2.8, 2.8, 23))
# Its table's entries, in standard deviations: closer in the bulk, and out to seven.
_TABLE = 1.5 * np.sinh(np.linspace(-2.3, 2.3, 10))
# In standard deviations: how far a parabola stands for the quantile function.
_NEARBY = 0.06
# A slope that changes by this share over that distance shows the grid's roughness, not the distribution.
_ROUGH = 0.1
# An interval stands if the last step moves its ends by under this share of its length.
_SETTLED = 3e-4
_LEAST_TAIL = 1e-12


def _score(share: Array) -> Array:
    """Nearly the normal score of a share, at far less cost. Quantiles are close to linear in it."""
    share = jnp.clip(share, _LEAST_TAIL, 1 - max(_LEAST_TAIL, epsilon()))
    logit = jnp.log(share / (1 - share))
    return logit / jnp.sqrt(1.28 + jnp.sqrt(1.64 + 0.17 * logit**2))


class _Attempt(NamedTuple):
    """`ends` has shape (2, targets), on the standardised scales."""

    x: Array
    ends: Array
    stands: Array


def _first_attempt(laws: GridLaws, level: Number) -> _Attempt:
    """From one table of each CDF."""
    indices, table = floating([-edge(), *_FIRST_LOOK, edge()]), floating(_TABLE)
    scores = _score(laws.rough_cdf(table[:, None] * jnp.ones(len(laws), table.dtype)))
    rough = jax.vmap(on_the_line, (None, 1, None), -1)(_score(end_shares(indices, level)), scores, table)
    lower, upper = laws.natural(rough)
    is_best = np.arange(len(indices))[:, None] == jnp.nanargmin(upper - lower, axis=0)
    x, ends = (jnp.sum(jnp.where(is_best, each, 0), axis=-2) for each in (indices[:, None], rough))
    return _Attempt(x, ends, jnp.zeros(len(laws), bool))


class _Parabolas(NamedTuple):
    """The standardised quantile functions near some ends, through the scores at and beside them."""

    ends: Array
    low: Array
    middle: Array
    high: Array

    @classmethod
    def about(cls, ends: Array, laws: GridLaws) -> "_Parabolas":
        return cls(ends, *_score(laws.cdf(ends + floating([-_NEARBY, 0, _NEARBY])[:, None, None])))

    def quantile(self, q: Array) -> Array:
        below, above = _NEARBY / (self.middle - self.low), _NEARBY / (self.high - self.middle)
        score, bend = _score(q), (above - below) / (self.high - self.low)
        # Further off, the bend is not followed, since the parabola would turn back.
        held = jnp.clip(score, 3 * self.low - 2 * self.middle, 3 * self.high - 2 * self.middle)
        return self.ends + (score - self.middle) * (below + bend * (held - self.low))

    def hold_at(self, q: Array) -> Array:
        """For each target, whether both shares lie between the scores, on curves that are smooth."""
        is_smooth = jnp.abs((self.middle - self.low) / (self.high - self.middle) - 1) < _ROUGH
        return (is_smooth & (self.low <= _score(q)) & (_score(q) <= self.high)).all(axis=0)


def _next_attempt(laws: GridLaws, level: Number, old: _Attempt) -> _Attempt:
    nearby = _Parabolas.about(old.ends, laws)

    def natural_ends(q: Array) -> Array:
        return laws.natural(nearby.quantile(q))

    def closer(_: Array, secant: Secant) -> Secant:
        tails = end_shares(secant.x, level)
        return secant.after(jax.jvp(natural_ends, (tails,), (jnp.ones_like(tails),))[1])

    secant = lax.fori_loop(0, _LOCAL_STEPS, closer, Secant.at(old.x))
    before, ends = (nearby.quantile(end_shares(x, level)) for x in (secant.last_x, secant.x))
    is_settled = jnp.abs(ends - before).max(axis=0) < _SETTLED * (ends[1] - ends[0])
    new = _Attempt(secant.x, ends, is_settled & nearby.hold_at(end_shares(secant.x, level)))
    return select(old.stands, old, new)


def quick_shortest_ends(laws: GridLaws, level: Number) -> tuple[Array, Array]:
    """The ends, of shape (2, targets), and whether each interval stands.

    A table shows roughly where it is. The search then runs on curves that are fitted near its ends.
    """
    _, last = lax.while_loop(
        lambda turn: (turn[0] < _QUICK_TURNS) & ~turn[1].stands.all(),
        lambda turn: (turn[0] + 1, _next_attempt(laws, level, turn[1])),
        (jnp.int32(0), _first_attempt(laws, level)),
    )
    return laws.natural(last.ends), last.stands
