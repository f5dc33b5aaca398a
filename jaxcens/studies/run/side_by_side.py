"""A few replications of each of many cells, in one interpreted block.

The interpreter pays for each operation, however few its lanes are. So cells that take the same code share a
block, in which each lane has its own key, truth and plan.
"""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.random_keys import key_from
from jaxcens.studies.run.routes import Leg
from jaxcens.studies.run.tasks import leg_kernel, rows_of, settings_for, settled_leg, with_retries
from jaxcens.studies.spec.cell import Cell, Part
from jaxcens.studies.tally import Outputs


class Group(NamedTuple):
    """`leg` has a block for one cell. The shared block has room for `size` cells."""

    cells: list[Cell]
    leg: Leg
    size: int

    @property
    def parts(self) -> list[Part]:
        return [cell.part(self.leg.places) for cell in self.cells]

    def _interpreted(self, indices: Sequence[np.ndarray]) -> Outputs:
        """Spare lanes repeat the last cell's."""
        parts, lanes = self.parts, self.size * self.leg.block
        places = np.minimum(np.arange(self.size), len(parts) - 1)
        owners = np.repeat(places, self.leg.block)
        chosen = np.concatenate([np.resize(indices[place], self.leg.block) for place in places])
        with settings_for(parts[0], self.leg):
            keys = key_from(np.stack([jax.random.key_data(part.key) for part in parts])[owners])
            own = [part.arguments(self.leg.slots) for part in parts]
            given = jax.tree.map(lambda *leaves: np.stack(leaves)[owners], *own)
            kernel = leg_kernel(parts[0], self.leg._replace(block=lanes, capacity=lanes))
            return kernel.interpret(keys, chosen, given)

    def replications(self, indices: Sequence[np.ndarray], device: Any) -> list[Outputs]:
        """Each cell's results at its own indices, of which it has at most a block."""
        if not self.leg.is_interpreted(self.parts[0].analysis):
            return [settled_leg(*each, self.leg, device) for each in zip(self.cells, indices, strict=True)]
        outputs = self._interpreted(indices)
        starts = range(0, self.size * self.leg.block, self.leg.block)
        return [
            with_retries(part, own, self.leg, device, rows_of(outputs, start, start + len(own)))
            for part, own, start in zip(self.parts, indices, starts, strict=False)
        ]


def _code(part: Part, leg: Leg) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(part.arguments(leg.slots))
    return leg, part.precision, structure, tuple((x.shape, x.dtype) for x in map(np.asarray, leaves))


def groups_of(cells: list[Cell], legs: list[list[Leg]]) -> list[Group]:
    """Every leg of every cell is in one group. Groups of one code are equal in size, and so share a trace."""
    alike = collections.defaultdict(list)
    for cell, own in zip(cells, legs, strict=True):
        for leg in own:
            alike[_code(cell.part(leg.places), leg)].append(cell)
    groups = []
    for (leg, *_), like in alike.items():
        count = -(-len(like) // max(leg.capacity // leg.block, 1))
        size = -(-len(like) // count)
        groups += [Group(like[first : first + size], leg, size) for first in range(0, len(like), size)]
    return groups
