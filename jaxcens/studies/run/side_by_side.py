"""A few replications of each of many cells, in one interpreted block.

The interpreter pays for each operation, however few its lanes are. So cells that take the same code share a
block, in which each lane has its own key, truth and plan.
"""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.execution.blocks import Kernel
from jaxcens.backend.random_keys import key_from
from jaxcens.studies.run.routes import PartRoute
from jaxcens.studies.run.tasks import part_kernel, rows_of, settings_for, settled_part, with_retries
from jaxcens.studies.spec.cell import Cell, Part
from jaxcens.studies.tally import Outputs


class Group(NamedTuple):
    """`part_route` has a block for one cell. The shared block has room for `size` cells."""

    cells: list[Cell]
    part_route: PartRoute
    size: int

    @property
    def parts(self) -> list[Part]:
        return [cell.part(self.part_route.positions) for cell in self.cells]

    @property
    def is_interpreted(self) -> bool:
        return self.part_route.is_interpreted(self.parts[0].analysis)

    def _on_one_block(self, step: Callable[..., Any], indices: Sequence[np.ndarray]) -> Any:
        """A method of the kernel, on the shared block. Spare lanes repeat the last cell's."""
        parts, lanes = self.parts, self.size * self.part_route.block
        positions = np.minimum(np.arange(self.size), len(parts) - 1)
        owners = np.repeat(positions, self.part_route.block)
        chosen = np.concatenate(
            [np.resize(indices[position], self.part_route.block) for position in positions.tolist()]
        )
        with settings_for(parts[0], self.part_route):
            keys = key_from(np.stack([jax.random.key_data(part.key) for part in parts])[owners])
            own = [part.arguments(self.part_route.slots) for part in parts]
            given = jax.tree.map(lambda *leaves: np.stack(leaves)[owners], *own)
            kernel = part_kernel(parts[0], self.part_route._replace(block=lanes, capacity=lanes))
            return step(kernel, keys, chosen, given, self.part_route.hot_code(parts[0]))

    def trace(self) -> None:
        self._on_one_block(Kernel.trace_to_interpret, [np.zeros(1, np.uint32)] * len(self.cells))

    def replications(self, indices: Sequence[np.ndarray], device: Any) -> list[Outputs]:
        """Each cell's results at its own indices, of which it has at most a block."""
        if not self.is_interpreted:
            return [
                settled_part(*each, self.part_route, device) for each in zip(self.cells, indices, strict=True)
            ]
        outputs = self._on_one_block(Kernel.interpret, indices)
        starts = range(0, self.size * self.part_route.block, self.part_route.block)
        return [
            with_retries(part, own, self.part_route, device, rows_of(outputs, start, start + len(own)))
            for part, own, start in zip(self.parts, indices, starts, strict=False)
        ]


def _code(part: Part, part_route: PartRoute) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(part.arguments(part_route.slots))
    return part_route, part.precision, structure, tuple((x.shape, x.dtype) for x in map(np.asarray, leaves))


def groups_of(cells: list[Cell], part_routes: list[list[PartRoute]]) -> list[Group]:
    """Every part of every cell is in one group. Groups of one code are equal in size, and so share a
    trace."""
    alike = collections.defaultdict(list)
    for cell, own in zip(cells, part_routes, strict=True):
        for part_route in own:
            alike[_code(cell.part(part_route.positions), part_route)].append(cell)
    groups = []
    for (part_route, *_), like in alike.items():
        count = -(-len(like) // max(part_route.capacity // part_route.block, 1))
        size = -(-len(like) // count)
        groups += [Group(like[first : first + size], part_route, size) for first in range(0, len(like), size)]
    return groups
