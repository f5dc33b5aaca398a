"""Gather and scatter, as XLA defines them, at positions in the flattened array."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcens.backend.interpreter.elementwise import Operation

Shape = tuple[int, ...]

# As a multiple of what is gathered.
_LARGEST_COPIED = 8


@dataclasses.dataclass(frozen=True)
class _Windows:
    """One window of `sizes` in an array of `shape` for each row of indices. Together they make `result`.

    `offset_axes` are the result's axes that run within a window, and `dropped` the array's axes that have
    none. `indexed` are the axes that a row of indices starts. `batched` maps an axis of the array to the
    axis of the indices that runs along with it.
    """

    shape: Shape
    sizes: Shape
    result: Shape
    offset_axes: Sequence[int]
    dropped: Sequence[int]
    indexed: Sequence[int]
    batched: dict[int, int]

    def _along(self, axis: int) -> np.ndarray:
        return np.arange(self.result[axis]).reshape([-1 if i == axis else 1 for i in range(len(self.result))])

    @functools.cached_property
    def _strides(self) -> list[int]:
        return [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]

    @functools.cached_property
    def _fixed_positions(self) -> Any:
        """Those that each element of the result would have if every window started at zero."""
        row_axes = [axis for axis in range(len(self.result)) if axis not in self.offset_axes]
        within = (axis for axis in range(len(self.shape)) if axis not in self.dropped)
        runs_along = dict(zip(within, self.offset_axes, strict=True))
        runs_along |= {axis: row_axes[own] for axis, own in self.batched.items()}
        return sum(self._along(own) * self._strides[axis] for axis, own in runs_along.items())

    def positions(self, indices: np.ndarray) -> tuple[np.ndarray, Any]:
        """Where each element of the result lies in the flattened array, with windows moved inside, and which
        ones were inside."""
        rows = [1 if axis in self.offset_axes else size for axis, size in enumerate(self.result)]
        positions = self._fixed_positions
        inside: np.ndarray | np.bool_ = np.True_
        for column, axis in enumerate(self.indexed):
            start = indices[..., column].reshape(rows).astype(np.intp, copy=False)
            moved = np.minimum(np.maximum(start, 0), self.shape[axis] - self.sizes[axis])
            positions, inside = positions + moved * self._strides[axis], inside & (moved == start)
        is_whole = np.shape(positions) == self.result
        return positions if is_whole else np.broadcast_to(positions, self.result), inside


def gather(settings: dict[str, Any], shape: Shape, result: Shape) -> Operation:
    numbers = settings["dimension_numbers"]
    windows = _Windows(
        shape,
        settings["slice_sizes"],
        result,
        numbers.offset_dims,
        (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims),
        numbers.start_index_map,
        dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)),
    )
    fills = settings["mode"].name == "FILL_OR_DROP"

    def gathered(x: Any, indices: Any) -> Any:
        positions, inside = windows.positions(indices)
        # Flattening a broadcast or a transpose would copy all of it.
        is_costly_to_flatten = not x.flags.c_contiguous and x.size > _LARGEST_COPIED * positions.size
        found = x.flat[positions] if is_costly_to_flatten else x.take(positions)
        return np.where(inside, found, np.asarray(settings["fill_value"], x.dtype)) if fills else found

    return gathered


def scatter(
    settings: dict[str, Any], combine: np.ufunc | None, shape: Shape, _: Shape, updates: Shape
) -> Operation:
    numbers = settings["dimension_numbers"]
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    extents = iter(updates[axis] for axis in numbers.update_window_dims)
    windows = _Windows(
        shape,
        tuple(1 if axis in dropped else next(extents) for axis in range(len(shape))),
        updates,
        numbers.update_window_dims,
        dropped,
        numbers.scatter_dims_to_operand_dims,
        dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)),
    )
    clips = settings["mode"].name == "CLIP"

    def scattered(x: Any, indices: Any, new: Any) -> Any:
        positions, inside = windows.positions(indices)
        kept = np.broadcast_to(inside | clips, updates)
        positions, values, result = np.asarray(positions)[kept], np.asarray(new)[kept], x.flatten()
        if combine is None:
            result[positions] = values
        else:
            combine.at(result, positions, values)
        return result.reshape(shape)

    return scattered
