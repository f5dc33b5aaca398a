from typing import Any

import jax

import jaxcens as jc

GUESS = jc.Exponential(rate=1.0)


@jc.estimator
def shrunk(test: Any, target: Any) -> jax.Array:
    """The MLE moves towards the guess, and further when the data cannot tell the two apart."""
    mle = jc.estimate(test.mle, target)
    gap = mle.value - target(GUESS)
    return target(GUESS) + gap * gap**2 / (gap**2 + mle.std_error**2)
