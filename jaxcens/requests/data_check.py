"""What a request needs of one data set."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.samples import as_samples
from jaxcens.errors import InputError
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import ends_of, thresholds_of
from jaxcens.files.life_test import LifeTest
from jaxcens.inference.targets import Target
from jaxcens.lifetimes.model import structure_of
from jaxcens.models.catalogue import model_of

REPLAYED = "Resamples replay this plan:"
NO_PLAN = (
    "These data imply no plan that can be replayed: they have overlapping intervals, weights, or late entry "
    "with intervals or groups, or are past a plan's limits."
)


def check_within_the_support(test: LifeTest, family: type[Family], known: Known) -> None:
    if is_real(family):
        return
    if np.any(test.sample.time < 0):
        raise InputError(f"{family_name(family)} lives on positive times, and these data have negative ones.")
    _check_known_ends(test, family, known)
    _check_zero_failure(test, family, known)


def _check_known_ends(test: LifeTest, family: type[Family], known: Known) -> None:
    held = {x: end for x, end in ends_of(family).items() if x in known and x not in thresholds_of(family)}
    if not (held and np.any(test.sample.failed > 0)):
        return
    model = model_of(family)
    bounds = interpret(jax.jit(lambda x: model.time_unit(model.observe(x))), as_samples(test.sample))
    for name, end in held.items():
        if end.side * (known[name] - bounds[name]) < 0:
            raise InputError(
                f"The {end.noun} {name} is held at {known[name]:g}, but the data reach {bounds[name]:g}. "
                "Correct one of them, or leave it free."
            )


def _check_zero_failure(test: LifeTest, family: type[Family], known: Known) -> None:
    """A failure at time zero needs a density there that is finite and positive for all parameters."""
    if test.zero_row is None:
        return
    for component in structure_of(family).components:
        own, names = component.family, zip(component.family.domains, component.own, strict=True)
        held = {name: known[whole] for name, whole in names if whole in known}
        tried = {name: domain.constrain(np.array([-1.3, 0.1, 1.7])) for name, domain in own.domains.items()}
        if thresholds_of(own) and not held:
            continue
        at_zero = np.asarray(own(**tried | held).log_density(np.zeros(3)))
        if not np.isfinite(at_zero).all():
            raise InputError(
                f"Row {test.zero_row}: a failure at time zero, where the {family_name(own)} density is "
                "zero or infinite. Enter the time that it really took (half the clock's resolution, say), "
                "or drop the unit as dead on arrival."
            )


def replayable_plan(test: LifeTest, notes: list[str], targets: Sequence[Target] = ()) -> CensoringPlan:
    if test.plan is None:
        cures = {target.without_a_plan for target in targets}
        raise InputError(" ".join([NO_PLAN, *sorted(cures)]))
    rule = (
        "binomial removals at the estimated p"
        if isinstance(test.plan.removals, Binomial)
        else test.plan.describe()
    )
    notes.append(f"{REPLAYED} {rule}." + (f" Here {test.doubt}." if test.doubt else ""))
    return test.plan
