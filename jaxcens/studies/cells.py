"""A study's grid as a list of checked cells."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxcens.censoring.plan import DEFAULTS, SETTINGS, Plan, settings
from jaxcens.censoring.removals import Binomial
from jaxcens.data.explain import rounding_advice
from jaxcens.data.family_check import check_if_custom
from jaxcens.data.family_source import find_family
from jaxcens.data.request import PriorSets, build_analysis, by_parameter, check_fixed_failures
from jaxcens.errors import InputError, check_limit
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.families.parameters import Domain
from jaxcens.families.support import traits
from jaxcens.inference.analysis import Analysis
from jaxcens.inference.space import checked_known
from jaxcens.numerics.arrays import floating
from jaxcens.numerics.random import seeded_key
from jaxcens.studies.fingerprint import Drawn, digest, plain_data, prior_digest
from jaxcens.studies.study import Study
from jaxcens.words import plain

_NODES = 40


@dataclasses.dataclass(frozen=True)
class Cell:
    """One truth under one plan. `truth` holds the fixed parameters, and `drawn` the priors of the others.

    `identity` is a digest of the seed and of what generates the data, and nothing else. It is the
    cell's random key and the name of its checkpoint.
    """

    number: int
    identity: str
    labels: dict[str, Any]
    truth: dict[str, float]
    drawn: Drawn
    plan: Plan
    analysis: Analysis
    precision: str

    @property
    def key(self) -> jax.Array:
        words = np.frombuffer(bytes.fromhex(self.identity), ">u4").astype(np.uint32)
        return jax.random.wrap_key_data(jax.numpy.asarray(words), impl="threefry2x32")


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _grid(options: Mapping[str, list[Any] | None]) -> list[dict[str, Any]]:
    given = {name: values for name, values in options.items() if values is not None}
    return [dict(zip(given, values, strict=True)) for values in itertools.product(*given.values())]


def _prior_sets(priors: Mapping[str, Any]) -> PriorSets:
    named = [isinstance(value, Mapping) for value in priors.values()]
    if any(named) and not all(named):
        raise InputError(
            "priors mixes single priors with named sets. Put each prior in a set such as [priors.vague]."
        )
    return priors if all(named) else {"": priors}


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


def _check_cell(lifetime: Family, fixed: bool, plan: Plan, analysis: Analysis) -> None:
    check_fixed_failures(analysis, plan)
    waits = plan.stop_at == math.inf or plan.min_failures > 0
    if fixed and waits and _never_fails(lifetime):
        raise InputError(
            f"Under {lifetime} some units never fail, so this test may never end. Give it a stop_at alone."
        )
    for target in {
        figure.target for figure in analysis.figures if fixed and figure.target.kind != "parameter"
    }:
        if not np.isfinite(_evaluate(target, lifetime)):
            cure = f" Or: {rounding_advice(type(lifetime))}" if traits(type(lifetime)).rounds else ""
            raise InputError(
                f"The target {target.name} is not finite under {lifetime}, so it has no error. Drop it.{cure}"
            )


_evaluate = jax.jit(lambda target, lifetime: target(lifetime), static_argnums=0)


@jax.jit
def _never_fails(lifetime: Family) -> jax.Array:
    near, far = lifetime.hazard_reached_by([1e100, 1e200])
    return (far < 30) & (far <= near * (1 + 1e-9))


def _truth_labels(values: list[Any]) -> list[Any]:
    """Each truth as plain data. Distributions that are spelled alike and draw differently get a number."""
    draws: dict[str, list[Any]] = {}
    labels = []
    for value, label in zip(values, plain_data(values), strict=True):
        if hasattr(value, "sample"):
            seen, program = draws.setdefault(label, []), prior_digest(value, drawn=True) or id(value)
            seen += [program] * (program not in seen)
            label += f" #{seen.index(program) + 1}" * (seen[0] != program)
        labels.append(label)
    return labels


def cells_of(study: Study, respelled: Mapping[str, str] | None = None) -> list[Cell]:
    """Every cell, once the whole study has been checked. `respelled` renames truths in their identities."""
    with jax.enable_x64(True):
        with _at("lifetime"):
            family = find_family(study.lifetime.family)
            what = f"{family_name(family)} parameter"
            options = by_parameter(study.lifetime.truth, family.domains, what)
            known = checked_known(
                family, by_parameter(dict.fromkeys(study.lifetime.known, floating(1)), family.domains, what)
            )
            for name in family.domains.keys() - options.keys():
                raise InputError(
                    f"truth lacks {name}. Give a value for each of: {', '.join(family.domains)}."
                )
        sweeps = [
            [len(values) for values in (dict(table) | options).values() if values] for table in study.plans
        ]
        check_limit("cells", sum(map(math.prod, sweeps)))
        plans = []
        for number, table in enumerate(study.plans, 1):
            for given in _grid(dict(table)):
                with _at(f"plans[{number}]"):
                    plans.append((Plan(**given), given["removals"]))
        analyses = {
            binomial: build_analysis(
                family, known, binomial, _prior_sets(study.priors), _NODES, **dict(study.measure)
            )
            for binomial in {isinstance(plan.removals, Binomial) for plan, _ in plans}
        }

        cells: dict[str, Cell] = {}
        truths = {name: options[name] for name in family.domains}
        spellings = {name: _truth_labels(values) for name, values in truths.items()}
        for truth, spelling in zip(_grid(truths), _grid(spellings), strict=True):
            with _at("lifetime.truth"):
                lifetime = family(
                    **{name: _typical_value(name, value, family) for name, value in truth.items()}
                )
                check_if_custom(lifetime)
            fixed = {name: float(value) for name, value in truth.items() if isinstance(value, int | float)}
            drawn = tuple((name, value) for name, value in truth.items() if name not in fixed)
            spelled = spelling | fixed
            keyed = {name: (respelled or {}).get(spelling[name], spelling[name]) for name, _ in drawn}
            tidy = fixed | {name: text.replace(" ", "").lower() for name, text in keyed.items()}
            for plan, removals in plans:
                analysis = analyses[isinstance(plan.removals, Binomial)]
                _check_cell(lifetime, not drawn, plan, analysis)
                identity = digest([study.seed, family_name(family), tidy, settings(plan)])[:16]
                rule = DEFAULTS | settings(plan)
                if isinstance(removals, str) and plain(removals) in ("first", "last", "even"):
                    rule["removals"] = plain(removals)
                labels = {f"true_{name}": value for name, value in spelled.items()} | {
                    name: rule[name] for name in SETTINGS
                }
                # Sweeps can meet: with m = n, "first" and "last" are one plan.
                cells.setdefault(
                    identity,
                    Cell(len(cells) + 1, identity, labels, fixed, drawn, plan, analysis, study.precision),
                )
    return list(cells.values())
