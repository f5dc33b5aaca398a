"""The models, by the class that holds their parameters."""

from typing import Any

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import Binomial
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import Parametric
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.models.components import Components
from jaxcens.models.model import Model
from jaxcens.models.one_component import OneComponent
from jaxcens.models.removal import RemovalChance

# The first that suits a class is its model.
MODELS: dict[type[Parametric], type[Model]] = {
    LifetimeModel: Components,
    Family: OneComponent,
    Binomial: RemovalChance,
}
# What the parameters are that come with a plan, and not with a family.
OF_A_PLAN = {"p": "the probability of binomial removals"}


def _models_for(kind: Any) -> list[Model]:
    return [
        model(kind) for base, model in MODELS.items() if isinstance(kind, type) and issubclass(kind, base)
    ]


def model_of(kind: Any) -> Model:
    for model in _models_for(kind):
        return model
    raise InputError(f"Give the family itself, such as jc.Weibull, not {kind!r}.")


def models_in(family: type[Family], plan: CensoringPlan | None) -> tuple[Model, ...]:
    """All that a test can estimate. The first is the model of its times."""
    return (model_of(family), *(_models_for(type(plan.removals)) if plan else ()))
