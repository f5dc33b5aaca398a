"""Gather and scatter, as XLA defines them, by NumPy's advanced indexing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.backend.interpreter.elementwise import Operation

Shape = tuple[int, ...]


class _Windows(NamedTuple):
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

    def positions(self, indices: np.ndarray) -> tuple[tuple[Any, ...], Any]:
        """The index of each element of the result, with windows moved inside, and which ones were inside."""
        row_axes = [axis for axis in range(len(self.result)) if axis not in self.offset_axes]
        offsets = iter(self.offset_axes)
        positions, inside = [], np.True_
        for axis, (whole, size) in enumerate(zip(self.shape, self.sizes, strict=True)):
            position: Any = 0 if axis in self.dropped else self._along(next(offsets))
            if axis in self.batched:
                position = self._along(row_axes[self.batched[axis]])
            elif axis in self.indexed:
                start = np.expand_dims(indices[..., self.indexed.index(axis)], tuple(self.offset_axes))
                moved = np.minimum(np.maximum(start.astype(np.intp), 0), whole - size)
                position, inside = position + moved, inside & (moved == start)
            positions.append(position)
        return tuple(positions), inside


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
        found = np.broadcast_to(x[positions], result)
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
        positions, result = (
            tuple(np.broadcast_to(position, updates)[kept] for position in positions),
            np.array(x),
        )
        if combine is None:
            result[positions] = np.asarray(new)[kept]
        else:
            combine.at(result, positions, np.asarray(new)[kept])
        return result

    return scattered
