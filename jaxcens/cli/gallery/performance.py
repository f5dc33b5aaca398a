import jax

import jaxcens as jc

LOWER_LIMIT = 0.2


def index(life: jc.Family) -> jax.Array:
    """How many standard deviations the mean life lies above its specified limit."""
    return (life.mean() - LOWER_LIMIT) / life.standard_deviation()
