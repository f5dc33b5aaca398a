"""Users' targets, losses and priors, known by what they compute.

Each function here also makes sure that no code compiled for an earlier meaning is used again.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxcens.families.identity import example, refresh
from jaxcens.numerics.programs import notice, program_digest


def target_digest(function: Callable[[Any], Any], family: type) -> str | None:
    refresh(family)
    return notice(function, family, program_digest(function, example(family)))


def loss_digest(function: Callable[[Any, Any], Any]) -> str | None:
    return notice(function, "loss", program_digest(function, 1.0, 1.0))


def refresh_prior(prior: Any) -> None:
    """A prior's constants are arguments of the compiled code, so only a class of the user's can go stale."""
    if not type(prior).__module__.startswith(("numpyro.", "jaxcens.")):
        digest = program_digest(lambda prior, value: prior.log_prob(value), prior, 1.0)
        notice(type(prior), str(jax.tree.structure(prior)), digest)
