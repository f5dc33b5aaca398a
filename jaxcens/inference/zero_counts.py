"""The likelihood's derivative in a count that is zero.

The likelihood is linear in the counts, but skips a term whose count is zero, since its time may be padding.
The skipped terms add nothing to its value, so they are computed only where a count is differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcens.backend.arrays import floating
from jaxcens.censoring.samples import Samples
from jaxcens.models.model import Model

# Both have the shape (slots,): the failed units, and the censored ones.
Counts = tuple[Array, ...]


def _counts_of(sample: Samples) -> Counts:
    return sample.failed, sample.censored


def _with_counts(samples: Samples, counts: Counts) -> Samples:
    return samples.with_sample(samples.columns.sample._replace(failed=counts[0], censored=counts[1]))


def _skipped_terms(model: Model, zeros: Counts, given: tuple[Any, Samples]) -> Array:
    """Σ zeros·term, over the terms that are finite."""

    def terms(at: Any, sample: Samples, added: Counts) -> Counts:
        counts = jax.tree.map(jnp.add, lax.stop_gradient(_counts_of(sample)), added)
        return jax.grad(lambda counts: model.log_likelihood(at, model.observe(_with_counts(sample, counts))))(
            counts
        )

    ones = tuple(floating(count == 0) for count in _counts_of(given[1]))
    is_finite = jax.tree.map(jnp.isfinite, terms(*lax.stop_gradient(given), ones))
    found = terms(*given, jax.tree.map(jnp.multiply, ones, is_finite))
    parts = zip(zeros, is_finite, found, strict=True)
    return jnp.sum(jnp.stack([zero * jnp.where(ok, term, 0) for zero, ok, term in parts]))


def _is_unmoved(tangent: Any) -> bool:
    return isinstance(tangent, SymbolicZero)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _vanishing(
    function: Callable[..., Array], shape: tuple[int, ...], zeros: Counts, leaves: list[Array]
) -> Array:
    """`function(zeros, leaves)`, which has this shape, and is linear in counts that are zero."""
    # It reads every input, since `vmap` must give it the same axes as it gives its derivative.
    nothing = (jnp.where(False, jnp.sum(x), 0) for x in (*zeros, *leaves))
    return sum(nothing, floating(jnp.zeros(shape)))


@functools.partial(_vanishing.defjvp, symbolic_zeros=True)
def _vanishing_jvp(
    function: Callable[..., Array], shape: tuple[int, ...], primals: Any, tangents: Any
) -> Any:
    (zeros, leaves), (count_shifts, leaf_shifts) = primals, tangents
    value = _vanishing(function, shape, zeros, leaves)
    change = jnp.zeros_like(value)
    if not all(map(_is_unmoved, count_shifts)):
        change += function(
            [jnp.zeros(x.shape, x.dtype) if _is_unmoved(x) else x for x in count_shifts], leaves
        )
    # Its derivatives in everything else vanish too, but one of those may yet be differentiated in a count.
    for index, shift in enumerate(leaf_shifts):
        if not _is_unmoved(shift):
            gradients = _vanishing(_jacobian(function, index), (*shape, *jnp.shape(shift)), zeros, leaves)
            change += jnp.tensordot(gradients, shift, jnp.ndim(shift), precision="highest")
    return value, change


def _jacobian(function: Callable[..., Array], index: int) -> Callable[..., Array]:
    def in_one_leaf(zeros: Counts, leaves: list[Array]) -> Array:
        return jax.jacrev(lambda x: function(zeros, [*leaves[:index], x, *leaves[index + 1 :]]))(
            leaves[index]
        )

    return in_one_leaf


def likelihood_in_the_counts(model: Model, at: Any, sample: Samples) -> Array:
    """The log-likelihood, with its right derivative in every count."""
    counts = _counts_of(sample)
    zeros = tuple(jnp.where(count == 0, count, 0) for count in counts)
    others = _with_counts(sample, tuple(jnp.where(count == 0, 0, count) for count in counts))
    leaves, structure = jax.tree.flatten((at, _with_counts(sample, lax.stop_gradient(counts))))

    def skipped(zeros: Counts, leaves: list[Array]) -> Array:
        return _skipped_terms(model, zeros, jax.tree.unflatten(structure, leaves))

    return model.log_likelihood(at, model.observe(others)) + _vanishing(
        skipped, (), zeros, list(map(floating, leaves))
    )
