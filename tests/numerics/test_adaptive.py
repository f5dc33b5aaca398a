"""Adaptive integration, where a batch wants few of its integrals."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.numerics.adaptive import integrate_across_lanes


def test_a_batch_pays_only_for_the_integrals_that_it_wants():
    evaluations = []

    def kinked(x, corner):
        jax.debug.callback(lambda x: evaluations.append(x.size), x)
        return jnp.abs(x - corner)

    def area(corner, wanted):
        return integrate_across_lanes(kinked, corner, 0.0, 1.0, wanted)

    corners = np.linspace(0.1, 0.9, 64 * 64).reshape(64, 64)
    wanted = np.zeros(corners.shape, bool)
    wanted[3, 5] = wanted[60, 41] = True
    found = jax.jit(jax.vmap(jax.vmap(area)))(corners, wanted)
    np.testing.assert_allclose(found, wanted * (corners**2 + (1 - corners) ** 2) / 2, atol=1e-7)
    jax.effects_barrier()
    assert 0 < max(evaluations) < corners.size
    assert len(evaluations) < 100
