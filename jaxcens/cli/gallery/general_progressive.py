import jax
import jax.numpy as jnp

import jaxcens as jc


def general_progressive(
    key: jax.Array, life: jc.Family, n: int, missed: int, m: int, removals: str
) -> jc.Samples:
    """Of the `missed` failures it is known only that they came before the first one that is seen."""
    first_key, later_key = jax.random.split(key)
    last_missed = jc.simulate(first_key, jc.Exponential(1.0), jc.Plan(n, missed)).duration
    # On the scale of the cumulative hazard the survivors are as good as new.
    later = jc.simulate(later_key, jc.Exponential(1.0), jc.Plan(n - missed, m, removals))
    seen = life.inverse_cumulative_hazard(last_missed + later.time)
    sample = jc.Sample(
        time=jnp.append(seen[0], seen),
        failed=jnp.append(missed, later.failed),
        censored=jnp.append(0, later.censored),
    )
    return jc.Samples(sample, lower=jnp.append(0, seen))
