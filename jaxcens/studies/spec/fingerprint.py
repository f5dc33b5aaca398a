"""The Python objects in a study: their plain descriptions, and digests of what they compute."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import pydantic

from jaxcens.backend.blame import function_name
from jaxcens.backend.programs import program_digest
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import Removals
from jaxcens.censoring.schemes import spell_removals
from jaxcens.families.catalogue import BUILT_IN, family_name
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.user_code import refresh_prior, target_digest
from jaxcens.lifetimes.identity import is_built_in, refresh
from jaxcens.methods.bayes_estimate import Loss, method_of
from jaxcens.methods.decorators import Decorated, OnBase
from jaxcens.requests.request import Request
from jaxcens.studies.spec.scenario import Scenario

PYTHON_OBJECT = "python:"
# What follows this in the place of a digest tells apart the uses of one function.
IN_USE = " | "
FAMILY_CODE = "the family's code"


def digest(content: Any) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()


def _spelled(item: Any) -> str:
    """A distribution as its class and its constants, which follow the order of their names."""
    if hasattr(item, "gather_pytree_data_fields"):
        parts = [vars(item).get(name) for name in sorted(item.gather_pytree_data_fields())]
    elif jax.tree_util.all_leaves([item]):
        return (
            str(np.asarray(item).tolist()) if isinstance(item, jax.typing.ArrayLike) else type(item).__name__
        )
    else:
        parts = jax.tree.leaves(item, is_leaf=lambda part: part is not item)
    return f"{type(item).__name__}({', '.join(_spelled(part) for part in parts if part is not None)})"


def plain_data(item: Any) -> Any:
    """`item` as JSON data. An object that words cannot state is marked as Python's, and named."""
    if isinstance(item, pydantic.BaseModel):
        return {key: plain_data(value) for key, value in item if value is not None}
    if isinstance(item, Mapping):
        return {str(key): plain_data(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [plain_data(value) for value in item]
    if isinstance(item, int | float | str | None | np.generic):
        return item.item() if isinstance(item, np.generic) else item
    if isinstance(item, Removals):
        return spell_removals(item)
    if item in BUILT_IN.values():
        return family_name(item)
    if hasattr(item, "log_prob") and not isinstance(item, type):
        return PYTHON_OBJECT + _spelled(item)
    if isinstance(item, Loss):
        return method_of(item).name
    if isinstance(item, OnBase):
        return f"{plain_data(item.method)}@{item.base}"
    return PYTHON_OBJECT + (item.name if isinstance(item, Decorated) else function_name(item, "function"))


def holds_python(stored: Mapping[str, Any]) -> bool:
    """Whether a stored study names objects that only the program which ran it had."""
    return f'"{PYTHON_OBJECT}' in json.dumps(
        [stored[key] for key in ("lifetime", "priors", "measure", "plans")]
    )


def prior_digest(prior: Any, drawn: bool) -> str | None:
    from jaxcens.inference.bayes.priors import bounds

    def everything(value: jax.Array) -> Any:
        return prior.sample(seeded_key(0)) if drawn else prior.log_prob(value), bounds(prior)

    refresh_prior(prior)
    return program_digest(type(prior).__name__, everything, 0.8)


def _method_digests(request: Request, plan: CensoringPlan) -> Iterator[tuple[str, str | None]]:
    names = list(dict.fromkeys(method.name for method in request.analysis.methods))
    for target, method, prior, level in request.analysis.entries:
        if method.own_code is not None:
            where = [target, prior, plan.settings() if method.is_tied_to_the_plan else None]
            use = digest([*where, level] if level else where)[:16]
            yield (
                f"the code of {method.result_type.role} {names.index(method.name) + 1}{IN_USE}{use}",
                method.digest(),
            )


def _digests(request: Request, scenario: Scenario) -> Iterator[tuple[str, str | None]]:
    family = request.analysis.family
    if request.fitted and not is_built_in(family):
        yield FAMILY_CODE, refresh(family)
    for number, target in enumerate(request.analysis.targets, 1):
        if target.function is not None:
            yield f"the code of target {number}", target_digest(target.function, family)
    yield from _method_digests(request, scenario.plan)
    for label, priors in request.priors.items():
        for name, prior in priors.items():
            place = f" in '{label}'" if label else ""
            if name == JOINT:
                yield f"the joint prior{place}", prior.program
            elif not isinstance(prior, str):
                yield f"the prior of {name}{place}", prior_digest(prior, False)


def _scenario_digests(scenario: Scenario) -> Iterator[tuple[str, str | None]]:
    if not is_built_in(scenario.family):
        yield FAMILY_CODE, refresh(scenario.family)
    yield from scenario.plan.digests().items()
    for name, prior in scenario.drawn:
        if not isinstance(prior, str):
            yield f"the truth {name} ~ {_spelled(prior)}", prior_digest(prior, True)


def code_digests(request: Request, scenario: Scenario) -> dict[str, str | None]:
    """A digest of each part of a user's code, under its place in the study. None if it cannot be traced."""
    with jax.enable_x64(True):
        fit = f"in the fit {request.fitted}, " if request.fitted else ""
        own = {fit + place: program for place, program in _digests(request, scenario)}
        return dict(_scenario_digests(scenario)) | own
