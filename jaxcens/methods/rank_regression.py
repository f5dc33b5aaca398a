"""Rank regression: the line through the points of the probability paper, with its errors in log time.

For the Weibull and the lognormal this is the regression of X on Y that engineers' programs print.
"""

import itertools
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, epsilon
from jaxcens.backend.reductions import sum_down
from jaxcens.families.axis import is_real
from jaxcens.families.family import Family
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.nonparametric import median_ranks
from jaxcens.lifetimes.unit import Cause
from jaxcens.methods.mle import Maximiser
from jaxcens.models.model import ModelOfTimes
from jaxcens.models.terms import Observed


def _squares(life: Cause, data: Observed) -> tuple[Array, Array, Array]:
    """The sums of squares about the line and about the mean, and the number of points."""
    is_shown = (data.failed > 0) & (data.time > life._origin)
    share = median_ranks(data.failed, lax.cumsum(data.leaving, axis=0, reverse=True))
    fitted = life.time_at(-jnp.log1p(-jnp.where(is_shown, share, epsilon() ** 0.25)))
    seen, fitted = (x if is_real(life) else jnp.log(x) for x in (data.time, fitted))
    count = sum_down(jnp.where(is_shown, jnp.ones_like(seen), 0))
    mean = sum_down(jnp.where(is_shown, seen, 0)) / jnp.maximum(count, 1)
    about_line, about_mean = (sum_down(jnp.where(is_shown, seen - x, 0) ** 2) for x in (fitted, mean))
    return about_line, about_mean, count


def _straightness(model: ModelOfTimes, at: Family, data: PyTree) -> Array:
    """In units of the points' own variance, its Hessian is about that of a log-likelihood."""
    each = zip(*itertools.starmap(_squares, model.sequences(at, data)), strict=True)
    about_line, about_mean, count = (reduce(jnp.add, sums) for sums in each)
    return -about_line / lax.stop_gradient(jnp.where(about_mean > 0, about_mean / count, 1)) / 2


class RankRegression(Maximiser):
    # The points are not independent, so a regression's usual errors would be far too small.
    criterion = Criterion(
        "rank-regression", _straightness, ModelOfTimes, like_likelihood=False, has_errors=False
    )
