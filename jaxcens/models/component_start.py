"""Starting values and natural sizes for the parameters of samples, causes and stresses."""

from collections.abc import Iterable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.backend.reductions import max_down, min_down, sum_down
from jaxcens.families.family import Known
from jaxcens.families.parameters import End, ends_of
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.structure import Component
from jaxcens.models.component_terms import ComponentData, on_its_clock
from jaxcens.models.mixtures import mixture_starts
from jaxcens.models.start import natural_sizes, starting_values
from jaxcens.models.terms import Observed
from jaxcens.numerics.small_algebra import factorise

# A component counts for this many failures more than it has, so that one with none still has a say.
_LEAST_WEIGHT = 1e-3
_RIDGE = 1e-6


def _averages(kind: type[LifetimeModel], guesses: Iterable[tuple[Known, Array]]) -> dict[str, Array]:
    """Each parameter's weighted mean over the components that guess at it, in unconstrained coordinates."""
    every: dict[str, list[tuple[Array, Array]]] = {}
    for values, weight in guesses:
        for name, value in values.items():
            every.setdefault(name, []).append((value, weight))
    means = {}
    for name, pairs in every.items():
        domain, total = kind.domains[name], sum(weight for _, weight in pairs)
        mean = sum(weight * domain.unconstrain(value) for value, weight in pairs) / total
        means[name] = domain.constrain(mean) if len(pairs) > 1 else pairs[0][0]
    return means


def _weight(term: ComponentData) -> Array:
    return sum_down(term.possible_failures) + _LEAST_WEIGHT


def _regression(term: ComponentData) -> list[Array]:
    """Least squares of log time on the stresses. Under steps or a ramp it only follows the time."""
    time, weights = term.observed.time, jnp.where(term.observed.time > 0, term.observed.leaving, 0)
    if len(term.stays) > 1 or term.ramped:
        return [jnp.zeros_like(time[0])] * len(term.current)
    centred = jnp.stack([x - sum_down(weights * x) / sum_down(weights) for x in term.current], axis=1)
    weighted = weights[:, None] * centred
    products = sum_down(weighted[:, :, None] * centred[:, None, :])
    ridge = floating(jnp.eye(len(term.current))).reshape(*products.shape[:2], *[1] * (time.ndim - 1))
    sizes = sum_down(weights[:, None] * jnp.stack(term.current, axis=1) ** 2)
    matrix = products + ridge * (_RIDGE * products + _RIDGE**2 * sizes + (sizes == 0))
    return factorise(matrix).solve(list(sum_down(weighted * jnp.log(jnp.where(time > 0, time, 1))[:, None])))


def _slopes(
    kind: type[LifetimeModel], components: Sequence[Component], terms: Sequence[ComponentData]
) -> dict[str, Array]:
    """Samples that share a slope are taken together, since each may have only one level."""
    together: dict[tuple[str, ...], list[ComponentData]] = {}
    for component, term in zip(components, terms, strict=True):
        together.setdefault(component.slopes, []).append(term)
    whole = {names: _joined(own) for names, own in together.items() if names}
    return _averages(
        kind,
        ((dict(zip(names, _regression(term), strict=True)), _weight(term)) for names, term in whole.items()),
    )


def _joined(terms: Sequence[ComponentData]) -> ComponentData:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *terms)


def _at_the_use_stress(
    kind: type[LifetimeModel], slopes: Known, component: Component, term: ComponentData
) -> Observed:
    at = kind._unflatten(None, (slopes.get(name) for name in kind.domains))
    observed = on_its_clock(at, component, term)
    if term.masked is None:
        return observed
    return observed._replace(failed=observed.failed + term.masked / len(kind.structure.causes))


def component_starts(
    kind: type[LifetimeModel], components: Sequence[Component], known: Known, terms: Sequence[ComponentData]
) -> dict[str, Array]:
    """The slopes first, then what components share, and then what each has of its own."""
    held = {**_slopes(kind, components, terms), **known}
    clocks = [_at_the_use_stress(kind, held, *pair) for pair in zip(components, terms, strict=True)]

    def guess_of(component: Component, observed: Observed, term: ComponentData) -> tuple[Known, Array]:
        given = {
            own: held[name]
            for own, name in zip(component.family.domains, component.own, strict=True)
            if name in held
        }
        guess = starting_values(component.family, given, observed)
        return {component.name_for(own): value for own, value in guess.items()}, _weight(term)

    first = _averages(kind, map(guess_of, components, clocks, terms))
    shared = {
        name: value for name, value in first.items() if sum(name in each.own for each in components) > 1
    }
    bounds = units_of(kind, components, terms) if ends_of(kind) else {}
    for name in shared.keys() & ends_of(kind).keys():
        shared[name] = ends_of(kind)[name].beside(bounds[name], jnp.abs(bounds[name] - shared[name]))
    held |= shared
    held |= _averages(kind, map(guess_of, components, clocks, terms)) if shared else first
    return {name: held[name] for name in kind.domains if name not in known}


def other_component_starts(
    kind: type[LifetimeModel],
    components: Sequence[Component],
    known: Known,
    terms: Sequence[ComponentData],
    guess: Known,
) -> dict[str, Array]:
    """Each mixture's starts in turn, down a first axis, with the other parameters at their `guess`."""
    clocks: dict[tuple[str, ...], tuple[Component, list[Observed]]] = {}
    for component, term in zip(components, terms, strict=True):
        if len(component.family._parts) > 1 and not component.family._twin:
            observed = _at_the_use_stress(kind, {**known, **guess}, component, term)
            clocks.setdefault(component.own, (component, []))[1].append(observed)
    every = []
    for component, own in clocks.values():
        given = {x: known[name] for x in component.family.domains if (name := component.name_for(x)) in known}
        data = jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *own)
        starts = mixture_starts(component.family, given, data, starting_values)
        named = {component.name_for(x): values for x, values in starts.items()}
        for like in list(named.values())[:1]:
            every.append({name: {**guess, **named}[name] + 0 * like for name in guess})
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *every) if every else {}


def _extent(values: Iterable[Array]) -> Array:
    lows, highs = zip(*((min_down(x), max_down(x)) for x in values), strict=True)
    low, high = reduce(jnp.minimum, lows), reduce(jnp.maximum, highs)
    return jnp.where(high > low, high - low, jnp.where(high == 0, 1, jnp.abs(high)))


def units_of(
    kind: type[LifetimeModel], components: Sequence[Component], terms: Sequence[ComponentData]
) -> dict[str, Array]:
    """A slope has its stress's range, a parameter in 1/time a typical life, and an end its bound."""
    excesses: dict[str, list[Array]] = {}
    for component, term in zip(components, terms, strict=True):
        for index, name in enumerate(component.slopes):
            excesses.setdefault(name, []).extend(stay.excesses[index] for stay in term.stays)
    units = {name: _extent(values) for name, values in excesses.items()}
    for component, term in zip(components, terms, strict=True):
        for own, size in natural_sizes(component.family, term.observed).items():
            name, domain = component.name_for(own), component.family.domains[own]
            tighter = jnp.maximum if isinstance(domain, End) and domain.side > 0 else jnp.minimum
            units[name] = tighter(units.get(name, size), size)
    timed = {name: pair for pair in zip(components, terms, strict=True) for name in pair[0].own}
    timed = {name: pair for name, pair in timed.items() if kind.domains[name].per_time}
    slopes = _slopes(kind, components, terms) if timed else {}
    return units | {
        name: _at_the_use_stress(kind, slopes, *pair).summary.typical for name, pair in timed.items()
    }
