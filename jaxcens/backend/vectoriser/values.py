"""The values of a vectorised program."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.vectoriser.keys import packed


class Value(NamedTuple):
    """A `wide` value differs from lane to lane, and its array has one more axis, the last."""

    array: Array
    wide: bool

    @property
    def identity(self) -> tuple[int, bool]:
        """The same for one array, however often it is wrapped."""
        return id(self.array), self.wide

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one lane."""
        return jnp.shape(self.array)[: -1 if self.wide else None]

    def spread(self, shape: Sequence[int], lanes: int) -> Array:
        """As a wide array. The value is a scalar, or has as many axes as `shape`."""
        kept = [*range(len(self.shape)), *([len(shape)] if self.wide else [])]
        return lax.broadcast_in_dim(packed(self.array), (*shape, lanes), kept)

    def widened(self, lanes: int) -> Array:
        return self.array if self.wide else self.spread(self.shape, lanes)


def count_lanes(values: Sequence[Value]) -> int:
    return next((value.array.shape[-1] for value in values if value.wide), 1)
