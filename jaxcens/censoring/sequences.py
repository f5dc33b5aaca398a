"""Data as rising sequences of like units, for the methods that read the order of failures."""

import operator
from collections.abc import Iterator
from functools import reduce

import jax
import jax.numpy as jnp

from jaxcens.censoring.sample import Sample, rising_order
from jaxcens.censoring.samples import Columns, Samples


def _by_stress(part: Columns, most: int) -> Iterator[Columns]:
    """The part once for each history of stress, with the other units left out.

    If there are more than `most` histories, the times are inf, for which no fit has a result.
    """
    time, failed, censored = part.sample[:3]
    is_left, parts = failed + censored > 0, []
    for _ in range(most if part.steps else 1):
        history = jax.tree.map(operator.itemgetter(jnp.argmax(is_left)), part.steps)
        is_own = reduce(
            jnp.logical_and, jax.tree.leaves(jax.tree.map(jnp.equal, part.steps, history)), is_left
        )
        parts.append((is_own, history))
        is_left &= ~is_own
    time = jnp.where(is_left.any(), jnp.inf, time)
    return (Columns.of(Sample(time, failed * own, censored * own), part.cause, steps) for own, steps in parts)


def in_sequences(samples: Samples) -> tuple[Samples, dict[str, str]]:
    """A sample for each label and history of stress, in order of time, and the label that each came from."""
    parts, origins = list[tuple[str, Columns]](), dict[str, str]()
    for label in samples.labels:
        whole = samples.part(label)
        rising = jax.tree.map(operator.itemgetter(rising_order(whole.sample)), whole)
        for part in _by_stress(rising, samples.arrangement.batches):
            parts.append((str(len(parts)), part))
            origins[parts[-1][0]] = label
    return Samples.joined(parts, samples.causes, samples.arrangement.masks), origins
