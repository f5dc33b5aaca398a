"""Reading the shards of a study, and joining their sums."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError
from jaxcens.studies.store.folder import Checkpoint, read_checkpoint
from jaxcens.studies.store.manifest import SHARD, Manifest, changes, read_manifest, shard_name
from jaxcens.studies.store.results import listed_numbers
from jaxcens.studies.tally import Tally
from jaxcens.summaries.sums import Moments

_ALIKE = "Give every shard the same study, flags, versions and kind of device."


class StoredShard(NamedTuple):
    folder: Path
    manifest: Manifest

    @property
    def number(self) -> int:
        return self.manifest[SHARD]["number"]

    def span(self, identity: str) -> range:
        return range(*self.manifest[SHARD]["replications"].get(identity, [0]))

    def state(self, identity: str) -> Checkpoint:
        state = read_checkpoint(self.folder, self.manifest, identity)
        if state is None or state.replications != len(self.span(identity)):
            fault = "has a damaged checkpoint" if state is None else "has not finished"
            raise InputError(
                f"{self.folder}, {shard_name(self.manifest)}, {fault}. "
                "Run its command again, and it will go on."
            )
        return state


def _read(folder: Path) -> StoredShard:
    if SHARD not in (manifest := read_manifest(folder)):
        raise InputError(f"{folder} holds a whole run, and not a shard. Leave it out.")
    return StoredShard(folder, manifest)


def _difference(one: Manifest, other: Manifest) -> str | None:
    def settings(manifest: Manifest) -> dict[str, object]:
        return {
            "the count of shards": manifest[SHARD]["of"],
            "the replications": manifest["study"]["replications"],
            **{
                f"the version of {name}": manifest["versions"][name] for name in ("jaxcens", "jax", "numpyro")
            },
        }

    for (name, own), theirs in zip(settings(one).items(), settings(other).values(), strict=True):
        if own != theirs:
            return f"{name} changed from {own} to {theirs}"
    # Code that calls back into Python has no digest, and is taken on trust.
    known = {place: digest for place, digest in other["code"].items() if digest}
    changed = next(changes(one, other | {SHARD: one[SHARD], "code": known}), None)
    return changed or (None if one["cells"] == other["cells"] else "the cells changed")


def read_shards(folders: Sequence[Path]) -> list[StoredShard]:
    """In order. They must be all the shards of one study, each once."""
    first, *others = shards = list(map(_read, folders))
    for other in others:
        if difference := _difference(first.manifest, other.manifest):
            raise InputError(
                f"{other.folder} is not of the same study as {first.folder}: {difference}. {_ALIKE}"
            )
    by_number = collections.defaultdict(list)
    for shard in shards:
        by_number[shard.number].append(shard.folder)
        if len(twice := by_number[shard.number]) > 1:
            raise InputError(
                f"{twice[0]} and {twice[1]} both hold {shard_name(shard.manifest)}. Give only one."
            )
    count = first.manifest[SHARD]["of"]
    if missing := [number for number in range(1, count + 1) if number not in by_number]:
        raise InputError(
            f"Missing: {listed_numbers('shard', missing)} of {count}. Give every folder, or run the "
            f"study with --shard {missing[0]}/{count}."
        )
    return sorted(shards, key=lambda shard: shard.number)


@np.errstate(all="ignore")
def _whole_of(states: list[Checkpoint]) -> Tally | None:
    """Moments are merged task by task, since their rounding depends on the order."""
    if not (tallies := [state.whole for state in states if state.whole]):
        return None
    whole = functools.reduce(Tally.merged, tallies)
    steps = [step for state in states for step in state.steps or ()]
    series = []
    for position, own in enumerate(whole.series):
        each = {name: [Moments(*step[position][name]) for step in steps] for name in own.moments}
        moments = {name: functools.reduce(Moments.merged, parts) for name, parts in each.items()}
        series.append(dataclasses.replace(own, moments=moments))
    return dataclasses.replace(whole, series=series)


def joined_state(shards: list[StoredShard], identity: str, number: int) -> Checkpoint:
    """The checkpoint that one run would have left for cell `number`."""
    holders = [shard for shard in shards if shard.span(identity)]
    states, spans = [x.state(identity) for x in holders], [x.span(identity) for x in holders]
    end = shards[0].manifest["study"]["replications"]
    follow_on = [0, *(span.stop for span in spans)] == [*(span.start for span in spans), end]
    routes = {repr((state.route, state.total and sorted(state.total.counters))) for state in states}
    if not follow_on or len(routes) > 1:
        folders = ", ".join(str(shard.folder) for shard in holders[:4])
        raise InputError(
            f"The shards did not all compute cell {number} in the same way: see {folders}. {_ALIKE}"
        )
    is_kept = all(state.kept for state in states)
    return Checkpoint(_whole_of(states), states[-1].rest, is_kept, route=states[0].route)
