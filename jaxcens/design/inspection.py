"""What a plan of inspections is expected to give, without simulation.

Given Nⱼ groups at risk, the failures before inspection j are binomial. So the information is
Σ E[Nⱼ]·∇qⱼ·∇qⱼᵀ/(qⱼ(1 − qⱼ)), and the law of Nⱼ is carried from one inspection to the next.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcens.backend.arrays import Number, Vector, floating, largest_log
from jaxcens.censoring.removals import AtTimes
from jaxcens.families.family import Family
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.small_algebra import matmul


def _at_risk(table: AtTimes, rises: Array, n: int) -> Array:
    """The law of the number at risk before each inspection, of shape (inspections, n + 1)."""
    counts = floating(np.arange(n + 1))
    before, after = counts[:, None], counts[None, :]
    failing = jnp.maximum(before - after, 0)
    log_ways = jnp.where(
        before >= after, gammaln(before + 1) - gammaln(after + 1) - gammaln(failing + 1), -jnp.inf
    )

    def next_inspection(law: Array, stage: Array) -> tuple[Array, Array]:
        rise = jnp.clip(rises[stage], np.exp(-largest_log()), largest_log())
        surviving = matmul(law, jnp.exp(log_ways - after * rise + failing * log1mexp(rise)))
        left = (counts - table.removed(stage, counts)).astype(int)
        return jnp.zeros_like(law).at[left].add(surviving), law

    return lax.scan(next_inspection, floating(counts == n), jnp.arange(len(rises)))[1]


@partial(jax.jit, static_argnums=(1, 2))
def inspection_expectations(
    lifetime: Family, free: tuple[str, ...], n: int, group_size: Number, table: AtTimes
) -> tuple[Array, Array, Array]:
    """The information, of shape (k, k), the duration and the number of failures."""
    table = jax.tree.map(floating, table)

    def rises_at(values: Vector) -> Array:
        life = lifetime.replace(**dict(zip(free, values, strict=True)))
        return group_size * jnp.diff(
            jnp.minimum(life.hazard_reached_by(table.times), largest_log()), prepend=0
        )

    point = [floating(getattr(lifetime, name)) for name in free]
    rises, gradients = rises_at(point), jnp.stack(partials(rises_at, point), axis=-1)
    laws = _at_risk(table, rises, n)
    at_risk, informs = (
        matmul(laws, floating(np.arange(n + 1))),
        (rises > 0) & jnp.isfinite(gradients).all(axis=-1),
    )
    weights = jnp.where(informs, at_risk / jnp.expm1(jnp.where(informs, rises, 1)), 0)
    gradients = jnp.where(informs[:, None], gradients, 0)
    information = jnp.einsum("j,ja,jb->ab", weights, gradients, gradients, precision="highest")
    return (
        information,
        matmul(laws[:, 1:].sum(axis=1), jnp.diff(table.times, prepend=0)),
        matmul(at_risk, -jnp.expm1(-rises)),
    )
