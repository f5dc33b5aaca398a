"""Whether a cell's posteriors can skip the look at their tails.

Where the likelihood is bounded, an expectation that is finite under a proper prior is finite under the
posterior. That is decided here once, in place of in every replication.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.evaluator.walk import walk
from jaxcens.stages.analysis import Analysis, Figure
from jaxcens.stages.pieces import Belief

# With fewer failures the tails are often too long for a quick grid, and most samples would be done twice.
FEWEST_FAILURES = 10


def _on_a_grid(analysis: Analysis) -> list[Figure]:
    """The figures that read a grid of two parameters. With one, the look costs little."""
    first = analysis.models[0]
    return [
        figure
        for figure in analysis.figures
        for piece in figure.method.needs
        if isinstance(piece, Belief) and figure.target.model == first and len(analysis.free) == 2
        if piece.engine_in(analysis, first) == "quadrature"
    ]


def _priors(analysis: Analysis, figure: Figure) -> dict[str, Any]:
    return {name: analysis.prior_set(figure.prior)[name] for name in analysis.free}


@jax.jit
def _all_exist(analysis: Analysis, lifetime: Any) -> jax.Array:
    from jaxcens.inference.bayes.posterior import before_the_data

    figures = _on_a_grid(analysis)
    sets = {figure.prior: _priors(analysis, figure) for figure in figures}
    before = {label: before_the_data(analysis.models[0], lifetime, priors) for label, priors in sets.items()}
    return jnp.array([method.exists_under(before[prior], target) for target, method, prior in figures]).all()


def may_be_quick(analysis: Analysis, lifetime: Any) -> bool:
    """`lifetime` holds the known parameters, and typical values of the others."""
    if not (figures := _on_a_grid(analysis)):
        return False
    from jaxcens.inference.bayes.priors import Empirical, is_improper, support

    for name, prior in (pair for figure in figures for pair in _priors(analysis, figure).items()):
        domain = lifetime.domains[name]
        # A prior with bounds of its own gives the posterior edges, at which a quick grid is seldom sure.
        if isinstance(prior, Empirical) or is_improper(prior) or support(prior, domain).ends != domain.ends:
            return False
    return bool(walk(_all_exist, analysis, lifetime))
