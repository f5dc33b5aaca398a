"""A study's truths: numbers, sweeps, paired tables, and priors to draw from."""

import itertools
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.random_keys import seeded_key
from jaxcens.errors import InputError
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.families.parameters import Domain
from jaxcens.models.catalogue import model_of
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.names import by_parameter
from jaxcens.studies.spec.fingerprint import plain_data, prior_digest
from jaxcens.studies.spec.scenario import Drawn

Sweep = dict[str, list[Any]]


class Truth(NamedTuple):
    """`fixed` holds the numbers, and `drawn` the priors of the other parameters. `labels` spells each
    parameter as plain data. `typical` is the lifetime, with any drawn parameter at its median."""

    fixed: dict[str, float]
    drawn: Drawn
    labels: dict[str, Any]
    typical: Family


def grid(options: Mapping[str, Sequence[Any] | None]) -> list[dict[str, Any]]:
    given = {name: values for name, values in options.items() if values is not None}
    return [dict(zip(given, values, strict=True)) for values in itertools.product(*given.values())]


def sweeps_of(truth: Sweep | list[Sweep], family: type[Family]) -> list[Sweep]:
    """Each table of the truth, with every parameter in the family's order."""
    sweeps = []
    for number, table in enumerate(truth if isinstance(truth, list) else [truth], 1):
        values = by_parameter(table, family.domains, f"{family_name(family)} parameter")
        place = f"truth[{number}]" if isinstance(truth, list) else "truth"
        for name in family.domains:
            if name not in values:
                raise InputError(
                    f"{place} lacks {name}. Give a value for each of: {', '.join(family.domains)}."
                )
        sweeps.append({name: values[name] for name in family.domains})
    return sweeps


def _typical_value(name: str, value: Any, family: type[Family]) -> float:
    """A fixed truth itself, or the middle of the prior that it is drawn from."""
    domain = family.domains[name]
    if isinstance(value, int | float) and not isinstance(value, bool):
        domain.check(name, value)
        return float(value)
    if isinstance(value, str) and not value.strip()[:1].isalpha():
        raise InputError(
            f"{name} = '{value}' is text. Write a number without quotes, or a prior such as 'gamma(2, 1)'."
        )
    from jaxcens.inference.bayes.priors import Empirical, as_prior, bounds, is_improper

    prior = as_prior(value)
    if isinstance(prior, Empirical) or is_improper(prior):
        raise InputError(f"{name} cannot be drawn from an improper or empirical prior. Give a proper one.")
    low, high = Domain(*bounds(prior)).ends
    if low < domain.ends[0] or high > domain.ends[1]:
        raise InputError(
            f"The prior of {name} can draw values outside its range. Use one such as gamma or lognormal."
        )
    return float(np.median(prior.sample(seeded_key(0), (101,))))


def _label(value: Any, programs: dict[str, list[Any]]) -> Any:
    """Distributions that are spelled alike and draw differently get a number. `programs` remembers them."""
    label = plain_data(value)
    if not hasattr(value, "sample"):
        return label
    seen, program = programs.setdefault(label, []), prior_digest(value, drawn=True) or id(value)
    if program not in seen:
        seen.append(program)
    return label if seen[0] == program else f"{label} #{seen.index(program) + 1}"


def truths_in(sweeps: list[Sweep], family: type[Family]) -> Iterator[Truth]:
    programs: dict[str, dict[str, list[Any]]] = {name: {} for name in family.domains}
    for sweep in sweeps:
        spellings = {name: [_label(v, programs[name]) for v in values] for name, values in sweep.items()}
        for values, labels in zip(grid(sweep), grid(spellings), strict=True):
            typical = family(**{name: _typical_value(name, value, family) for name, value in values.items()})
            check_if_custom(typical)
            fixed = {name: float(value) for name, value in values.items() if isinstance(value, int | float)}
            drawn = tuple((name, value) for name, value in values.items() if name not in fixed)
            yield Truth(fixed, drawn, labels | fixed, typical)


def check_order_of_parts(truth: Truth, known: Container[str]) -> None:
    """A fit names the like parts of a mixture by their medians, so a truth must too, or their errors would be
    taken against each other. Where every parameter is drawn, each draw is put in order."""
    model, life = model_of(type(truth.typical)), truth.typical
    free = {name: getattr(life, name) for name in model.free(known)}
    if not model.has_mixtures or len(truth.drawn) >= len(free):
        return
    ordered = interpret(jax.jit(lambda values: model.in_order(values, known)), free)
    if not all(np.isclose(ordered[name], value) for name, value in free.items()):
        listed = ", ".join(f"{name} = {float(ordered[name]):g}" for name in free)
        raise InputError(f"The like parts of a mixture go in the order of their medians. Write {listed}.")
