"""Knowing the error of a fixed quadrature, and integrating adaptively where that is too large."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, epsilon, floating, select
from jaxcens.backend.deferred import deferred
from jaxcens.backend.lanes import indices_of, lanewise

# `function(x, parameters)`, element by element. x has one more axis than the parameters, the first.
Integrand = Callable[[Array, PyTree], Array]

# In cycles a node. The trapezoid rule's error is the spectrum at 1, which its own nodes cannot show.
_FREQUENCY = 0.4
_ORDER, _FIRST_PANELS, _MOST_PANELS = 16, 8, 2000
# Where only some of many integrals are wanted, they are done in packs: this share of all, within limits.
_SHARE_IN_A_PACK, _SMALLEST_PACK, _LARGEST_PACK = 1 / 64, 32, 512


def is_rough(terms: Array, axis: int) -> Array:
    """Whether the sum of a trapezoid rule's terms may be off by more than about a part in 10⁵.

    A smooth integrand has no short waves. A kink or a jump has them at any phase, whereas the rule with
    every other node may agree by chance. The error that it causes is about a third of this wave's size.
    """
    terms = jnp.moveaxis(lax.stop_gradient(terms), axis, -1)
    phases = 2 * np.pi * _FREQUENCY * np.arange(terms.shape[-1])
    cosine, sine = (jnp.sum(terms * floating(wave(phases)), axis=-1) for wave in (np.cos, np.sin))
    return jnp.hypot(cosine, sine) > rough_share() * jnp.abs(terms).sum(axis=-1)


def rough_share() -> float:
    return max(3e-5, 1000 * epsilon())


def _clenshaw_curtis(order: int) -> np.ndarray:
    """Weights on [0, 1] at the nodes sin²(π·j/(2·order)). They are exact for polynomials of that order."""
    degrees = np.arange(order + 1)
    integrals = np.array([1 / (1 - k**2) if k % 2 == 0 else 0 for k in degrees])
    return np.linalg.solve(np.cos(np.pi * np.outer(degrees, degrees) / order), integrals)


# A panel's ends are nodes, so no step in an integrand can hide between two panels.
_NODES = np.sin(np.pi * np.arange(_ORDER + 1) / (2 * _ORDER))[:, None] ** 2
_WEIGHTS = _clenshaw_curtis(_ORDER)[:, None]
_COARSE_WEIGHTS = np.insert(_clenshaw_curtis(_ORDER // 2), range(1, _ORDER // 2 + 1), 0)[:, None]


class _March(NamedTuple):
    """The integral so far, up to `at`, and the width of the next panel to try."""

    total: Array
    at: Array
    width: Array


def _marched(function: Integrand, components: int, parameters: PyTree, low: Array, high: Array) -> Array:
    """A row of integrals, panel by panel. The first of the function's components sets the widths."""
    tolerance, widest = epsilon() ** 0.55, (high - low) / _FIRST_PANELS

    def try_panel(state: tuple[int, _March]) -> tuple[int, _March]:
        count, old = state
        width = jnp.minimum(old.width, high - old.at)
        values = function(old.at + width * floating(_NODES), parameters)
        part = width * jnp.sum(values * floating(_WEIGHTS), axis=1)
        error = jnp.abs(part[0] - width * jnp.sum(values[0] * floating(_COARSE_WEIGHTS), axis=0))
        # A panel that is as narrow as rounding allows is taken as it is.
        is_narrowest = width < 64 * epsilon() * jnp.maximum(jnp.abs(old.at), 1)
        end = jnp.where(width < old.width, high, old.at + width)
        passed = _March(old.total + part, end, jnp.minimum(2 * width, widest))
        new = select((error > tolerance) & ~is_narrowest, old._replace(width=width / 4), passed)
        return count + 1, select(old.at < high, new, old)

    first = _March(jnp.zeros((components, len(low)), low.dtype), low, widest)
    _, last = lax.while_loop(
        lambda state: (state[0] < _MOST_PANELS) & jnp.any(state[1].at < high), try_panel, (0, first)
    )
    return jnp.where(last.at < high, jnp.nan, last.total)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _integrals(
    function: Integrand, components: int, is_closed: bool, parameters: PyTree, low: Array, high: Array
) -> Array:
    """Of shape (components, integrals). Those of an empty range are passed over.

    Most often that is all of them, so a function that `is_closed` is traced only when it is reached.
    """
    size, is_wanted = len(low), low < high
    march = functools.partial(_marched, function, components)
    width = min(int(np.clip(size * _SHARE_IN_A_PACK, _SMALLEST_PACK, _LARGEST_PACK)), size)
    if is_closed:
        march = functools.partial(deferred, march, jax.ShapeDtypeStruct((components, width), low.dtype))
    elif size == width:
        return march(parameters, low, high)
    order = indices_of(is_wanted, size + width)

    def next_pack(pack: Array, totals: Array) -> Array:
        indices = lax.dynamic_slice_in_dim(order, pack * width, width)
        own, start, end = jax.tree.map(lambda x: x[jnp.minimum(indices, size - 1)], (parameters, low, high))
        found = march(own, start, jnp.where(indices < size, end, start))
        return totals.at[:, indices].set(found, mode="drop")

    packs = -(-jnp.sum(is_wanted) // width)
    return lax.fori_loop(0, packs, next_pack, jnp.zeros((components, size), low.dtype))


@_integrals.defjvp
def _integrals_jvp(
    function: Integrand, components: int, is_closed: bool, primals: PyTree, tangents: PyTree
) -> PyTree:
    """A loop of unknown length has no reverse mode, so the derivatives are integrated beside the value."""
    shifts = jax.tree.leaves(tangents[0])

    def with_derivatives(x: Array, parameters: PyTree) -> Array:
        leaves, structure = jax.tree.flatten(parameters)

        def along(direction: Array) -> tuple[Array, Array]:
            steps = [jnp.full_like(leaf, step) for leaf, step in zip(leaves, direction, strict=True)]
            return jax.jvp(
                lambda leaves: function(x, jax.tree.unflatten(structure, leaves)), [leaves], [steps]
            )

        value, gradients = jax.vmap(along, out_axes=(None, 0))(floating(np.eye(len(leaves))))
        # Where the value has underflowed, its derivatives may be 0·inf.
        gradients = jnp.where(jnp.isnan(gradients) & (jnp.abs(value[0]) < epsilon()), 0, gradients)
        return jnp.concatenate([value, *gradients])

    every = _integrals(with_derivatives, components * (1 + len(shifts)), is_closed, *primals)
    value, *gradients = jnp.split(every, 1 + len(shifts))
    return value, sum(slope * shift for slope, shift in zip(gradients, shifts, strict=True))


def _joint_shape(tree: PyTree) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(tree)))


def integrate(
    function: Integrand, parameters: PyTree, low: Array, high: Array, wanted: Array, is_closed: bool = False
) -> Array:
    """∫ function(x, parameters) dx from `low` to `high` where `wanted`, and 0 elsewhere. All broadcast.

    The error is absolute, so scale the integral to about 1. It is NaN if the panels run out. Nothing is
    computed for those that are not wanted. It is differentiable in `parameters`, with the ends held fixed.
    `is_closed` promises that the function closes over no traced value.
    """
    shape = _joint_shape((parameters, low, high, wanted))
    ends = lax.stop_gradient([jnp.where(wanted, end, 0) for end in (low, high)])
    rows = jax.tree.map(lambda x: jnp.broadcast_to(floating(x), shape).ravel(), (parameters, *ends))
    return _integrals(lambda x, parameters: function(x, parameters)[None], 1, is_closed, *rows).reshape(shape)


def integrate_across_lanes(function: Integrand, *arguments: PyTree) -> Array:
    """`integrate`, for a function that closes over no traced value.

    Under `vmap`, one wanted integral would otherwise cost as much as if the whole batch were wanted.
    """
    like = jax.ShapeDtypeStruct(_joint_shape(arguments), jnp.result_type(float))
    return lanewise(functools.partial(integrate, function, is_closed=True), like)(*arguments)
