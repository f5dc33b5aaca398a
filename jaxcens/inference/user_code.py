"""What users' targets, losses and priors compute.

Taking a digest also makes sure that no code compiled for an earlier meaning is used again.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxcens.backend.blame import function_name
from jaxcens.backend.programs import notice, program_digest
from jaxcens.lifetimes.identity import example, refresh


def target_digest(function: Callable[[Any], Any], family: type) -> str | None:
    refresh(family)
    return notice(
        function, family, program_digest(function_name(function, "a target"), function, example(family))
    )


def loss_digest(function: Callable[[Any, Any], Any]) -> str | None:
    return notice(function, "loss", program_digest(function_name(function, "a loss"), function, 1.3, 0.8))


def refresh_prior(prior: Any) -> None:
    """A prior's constants are arguments of the compiled code, so only a class of the user's can go stale."""
    if not type(prior).__module__.startswith(("numpyro.", "jaxcens.")):
        digest = program_digest(type(prior).__name__, lambda prior, value: prior.log_prob(value), prior, 0.8)
        notice(type(prior), str(jax.tree.structure(prior)), digest)
