"""Where a mixture's peaks are sought, and which of them are false. Everything is lanewise.

A start gives each part a window of the failures, and that part's own starting values from those.
"""

import itertools
import math
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.backend.reductions import max_down, min_down, sum_down
from jaxcens.families.axis import is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family, Known
from jaxcens.families.mixture import CURED, Part, like_parts, weights_from
from jaxcens.families.threshold import twin_of
from jaxcens.models.terms import Observed, hazard_sums, reached_by

Guess = Callable[[type[Family], Known, Observed], dict[str, Array]]

# In standard deviations of the failures' log times, or of their times on the whole line.
_CUTS = (-2.0, -1.3, -0.7, -0.25, 0.25, 0.7, 1.1)
# A narrow part may lie within a wide one.
_INNER_WINDOWS = ((-1.3, -0.4), (-0.7, 0.0), (-0.3, 0.4), (0.1, 0.7), (0.5, 1.1))
_LEAST_SHARE = 0.03


def _windows(family: Any, known: Known) -> np.ndarray:
    """Of shape (starts, parts, 2). Like parts take their windows in one order only."""
    count = len(family._parts)
    rising = [
        list(itertools.pairwise([-math.inf, *cuts, math.inf]))
        for cuts in itertools.combinations(_CUTS[:: 1 if count < 4 else 2], count - 1)
    ]
    nested = [[inner, (-math.inf, math.inf)] for inner in _INNER_WINDOWS if count == 2]
    pairs = like_parts(family, known)
    orders = [x for x in itertools.permutations(range(count)) if all(x[i] < x[j] for i, j in pairs)]
    return np.array([[windows[index] for index in order] for windows in rising + nested for order in orders])


def _standard_scores(family: Any, data: Observed) -> Array:
    x = data.time if is_real(family) else jnp.log(jnp.where(data.time > 0, data.time, data.summary.typical))
    weights = data.failed / jnp.maximum(sum_down(data.failed), np.finfo(np.float32).tiny)
    deviations = x - sum_down(weights * x)
    return deviations / jnp.sqrt(sum_down(weights * deviations**2) + np.finfo(np.float32).tiny)


def _within(data: Observed, is_inside: Array) -> Observed:
    """The other slots are empty, and take a time that is harmless."""
    is_inside &= data.leaving > 0
    last = max_down(jnp.where(is_inside, data.time, min_down(data.time)))
    return Observed(jnp.where(is_inside, data.time, last), data.failed * is_inside, data.leaving * is_inside)


def _part_start(part: Part, known: Known, data: Observed, guess: Guess) -> dict[str, Array]:
    held = {own: known[name] for own, name in part.names.items() if name in known}
    values = guess(part.family, held, data)
    if (name := part.family.multiplier) in values:
        # A family leaves its multiplier rough, since a fit of it alone solves for that.
        life = part.family._unflatten(None, ((held | values)[own] for own in part.names))
        ratio = jnp.maximum(sum_down(data.failed), 0.5) / hazard_sums(life, data)[1]
        values[name] = values[name] * ratio ** (1 / life.multiplier_power())
    return {part.names[own]: value for own, value in values.items()}


def _cure_start(data: Observed) -> tuple[Array, Observed]:
    """Most of the units that outlive the last failure are taken to be cured. With the data of the others."""
    last_failure = max_down(jnp.where(data.failed > 0, data.time, min_down(data.time)))
    late = jnp.where(data.time >= last_failure, data.leaving - data.failed, 0)
    cured = 0.8 * sum_down(late) / (sum_down(late) + sum_down(data.failed))
    others = data._replace(leaving=data.failed + 0.2 * late * (1 - cured))
    return jnp.clip(cured, _LEAST_SHARE, 1 - _LEAST_SHARE / 30), others


def mixture_starts(family: Any, known: Known, data: Observed, guess: Guess) -> dict[str, Array]:
    """Each free parameter's values, with the starts down a new first axis."""
    data, found = Observed(data.summary._time, data.failed, data.leaving), {}
    if CURED in family.domains:
        found[CURED], data = _cure_start(data)
    scores, windows = _standard_scores(family, data)[:, None], floating(_windows(family, known))
    data, shares = jax.tree.map(lambda x: x[:, None], data), []
    for index, part in enumerate(family._parts):
        low, high = (windows[:, index, end].reshape(-1, *[1] * (scores.ndim - 2)) for end in (0, 1))
        is_inside = (scores > low) & (scores <= high) & (is_real(part.family) | (data.time > 0))
        own = _within(data, is_inside)
        found |= _part_start(part, known, own, guess)
        shares.append(jnp.maximum(sum_down(own.leaving) / sum_down(data.leaving), _LEAST_SHARE))
    found |= weights_from(shares)
    return {name: found[name] + 0 * shares[0] for name in family.domains if name not in known}


@at_inner_times()
def _responsibilities(life: Any, data: Observed) -> list[Array]:
    """The chance that each slot's failures are of each part."""
    logs = life._log_densities(data.time)
    if data.lower is not None:
        for index, (part, share) in enumerate(zip(life._parts, life._log_shares(), strict=True)):
            own = part.life_in(life)
            mass = jnp.exp(-reached_by(own, data.lower, data.time)) - own.survival(data.time)
            logs[index] = jnp.where(
                data.lower < data.time, share + jnp.log(jnp.maximum(mass, 0)), logs[index]
            )
    return [jnp.exp(x - reduce(jnp.logaddexp, logs)) for x in logs]


def least_explained(life: Any, free: Collection[str], data: Observed) -> Array:
    """The fewest failures that a part with a free parameter explains, besides those at its likeliest time."""
    counts = [floating(jnp.inf)]
    if life._twin:
        (name,) = life.domains.keys() - life._twin.domains.keys()
        aged = jax.tree.map(lambda x: jnp.maximum(x - getattr(life, name), 0), (data.time, data.lower))
        data = data._replace(time=aged[0], lower=aged[1])
        life = twin_of(life)
    for part, chance in zip(life._parts, _responsibilities(life, data), strict=True):
        if any(name in free for name in part.names.values()):
            explained = jnp.where(data.failed > 0, data.failed * chance, 0)
            likeliest = max_down(jnp.where(explained >= max_down(explained), data.time, -jnp.inf))
            counts.append(sum_down(jnp.where(data.time == likeliest, 0, explained)))
    return reduce(jnp.minimum, counts)
