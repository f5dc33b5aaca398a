"""What a life test shows."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number


class Sample(NamedTuple):
    """Failures and survivors, in slots of rising time. Every field has shape (slots,).

    `failed` units failed at `time`, and `censored` units were last seen alive then. With groups of k,
    a failure at which R groups leave has `censored = k(R + 1) − 1`. A slot with neither is padding.
    Under random removals, `removed` groups were drawn at that failure from `removable`; both are 0
    where no draw took place.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 2.5, 4.0], failed=[1, 1, 0], censored=[2, 0, 3])
    >>> print(sample.failures, sample.duration)
    2 4.0
    """

    time: Number
    failed: Number
    censored: Number
    removed: Number | None = None
    removable: Number | None = None

    @property
    def failures(self) -> Array:
        return jnp.sum(jnp.asarray(self.failed), axis=-1)

    @property
    def duration(self) -> Array:
        """The time at which the test ended."""
        seen = jnp.asarray(self.failed) + jnp.asarray(self.censored) > 0
        last = jnp.max(jnp.where(seen, jnp.asarray(self.time), -jnp.inf), axis=-1)
        return jnp.where(last == -jnp.inf, 0, last)


def rising_order(sample: Sample) -> Array:
    """The slots' indices in order of time. Ties keep their order, and padding follows the slot before it."""
    is_used = sample.failed + sample.censored > 0
    last_used = lax.cummax(jnp.where(is_used, jnp.arange(len(is_used)), 0))
    return jnp.argsort(sample.time[last_used], stable=True)
