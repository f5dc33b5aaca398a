"""Parameters that no failure informs, and the likelihood that is left when they run off.

If a sample or a cause has no failures, the likelihood is highest where it never fails. If every failure is at
the highest or the lowest level of a stress, it is highest where the other levels cause no ageing. In both
limits some terms vanish, and the other parameters still have an estimate. Everything is lanewise.
"""

from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.backend.reductions import max_down, min_down, sum_down
from jaxcens.families.time_scale import time_scale
from jaxcens.lifetimes.structure import Component
from jaxcens.models.component_terms import ComponentData


class Boundary(NamedTuple):
    """`vanished` says for each component whether it has vanished, or is None if it never can. The likelihood
    no longer depends on a `flat` parameter. One that is `lacking` has no finite estimate."""

    terms: tuple[ComponentData, ...]
    vanished: tuple[Array | None, ...]
    flat: dict[str, Array]
    lacking: dict[str, Array]


def scale_of(component: Component) -> str | None:
    """The name of the parameter that rescales its time."""
    own = time_scale(component.family)
    return own and component.name_for(own)


def _vanishing_by(component: Component) -> set[str | None]:
    """The parameters that can bring its hazard to zero."""
    return {
        scale_of(component),
        component.family.multiplier and component.name_for(component.family.multiplier),
    }


def _users(name: str, components: Sequence[Component]) -> list[int]:
    return [index for index, component in enumerate(components) if name in component.names]


def _vanished(
    components: Sequence[Component], terms: Sequence[ComponentData], free: Collection[str]
) -> list[Array | None]:
    failures = [sum_down(term.possible_failures) for term in terms]
    found: dict[int, Array] = {}
    for name in free:
        users = _users(name, components)
        if len(users) < len(components) and all(name in _vanishing_by(components[index]) for index in users):
            is_idle = reduce(jnp.add, (failures[index] for index in users)) == 0
            for index in users:
                found[index] = is_idle | found.get(index, is_idle)
    return [found.get(index) for index in range(len(components))]


def _range(terms: Sequence[ComponentData], axis: int, counts: Sequence[Array]) -> tuple[Array, Array]:
    """The lowest and highest excess of one stress that the counted slots ever met."""
    met = [
        ((count > 0) & ((stay.time > 0) | (stay is term.stays[0])), stay.excesses[axis])
        for term, count in zip(terms, counts, strict=True)
        for stay in term.stays
    ]
    low = reduce(jnp.minimum, (min_down(jnp.where(used, x, jnp.inf)) for used, x in met))
    return low, reduce(jnp.maximum, (max_down(jnp.where(used, x, -jnp.inf)) for used, x in met))


def _only_at(term: ComponentData, axis: int, level: Array, applies: Array) -> ComponentData:
    """Without the time at other levels. A slot that has none left keeps its time, and counts for nothing."""
    kept = [jnp.where(applies & (stay.excesses[axis] != level), 0, stay.time) for stay in term.stays]
    is_gone = (reduce(jnp.add, kept) == 0) & (term.observed.time > 0)
    stays = (
        stay._replace(time=jnp.where(is_gone, stay.time, time))
        for stay, time in zip(term.stays, kept, strict=True)
    )
    leaving = jnp.where(is_gone, 0, term.observed.leaving)
    return term._replace(observed=term.observed._replace(leaving=leaving), stays=tuple(stays))


def boundary_of(
    components: Sequence[Component], given: Sequence[ComponentData], free: Collection[str]
) -> Boundary:
    terms, vanished = list(given), _vanished(components, given, free)
    flat: dict[str, Array] = {}
    for name in free:
        is_gone: list[Any] = [vanished[index] for index in _users(name, components)]
        if all(each is not None for each in is_gone):
            flat[name] = reduce(jnp.logical_and, is_gone)
    lacking = dict(flat)
    # An interval, an entry or a ramp reaches back over other levels, so there the search itself must tell.
    is_plain = terms[0].observed.lower is None and terms[0].observed.entry is None and not terms[0].ramped
    for name in (
        name for name in free if is_plain and any(name in component.slopes for component in components)
    ):
        users = _users(name, components)
        axis, own = components[users[0]].slopes.index(name), [terms[index] for index in users]
        level, highest = _range(own, axis, [term.possible_failures for term in own])
        low, high = _range(own, axis, [term.observed.leaving for term in own])
        # Away from the use level, the time scale must run off too, to make up for the slope.
        scales = {scale_of(components[index]) for index in users}
        can_follow = all(x in free and set(_users(str(x), components)) <= set(users) for x in scales)
        runs_off = (level == highest) & ((level == low) | (level == high)) & (can_follow | (level == 0))
        for index in users:
            terms[index] = _only_at(terms[index], axis, level, runs_off)
        flat[name] = lacking[name] = flat.get(name, False) | runs_off
        for scale in map(str, scales) if can_follow else ():
            lacking[scale] = lacking.get(scale, False) | (runs_off & (level != 0))
    return Boundary(tuple(terms), *jax.tree.map(floating, (tuple(vanished), flat, lacking)))
