"""Plots of a fit's posterior. Each returns the axes that it drew on."""

import jax.numpy as jnp
import numpy as np

from jaxcens.analyses.fit import FitResult
from jaxcens.errors import InputError, unknown
from jaxcens.inference.target_words import as_target
from jaxcens.numerics.status import Status
from jaxcens.reports.axes import COLOURS, Axes, prepared
from jaxcens.reports.curves import evaluated


def _parameter(result: FitResult, name: str) -> np.ndarray:
    if result.posterior is None or result.posterior.status != Status.OK:
        raise InputError(
            "This fit has no posterior. Give proper priors, and ask for a Bayes estimator such as squared."
        )
    if name not in result.posterior.free:
        raise unknown("free parameter", name, result.posterior.free)
    return np.broadcast_to(getattr(result.posterior.model, name), result.posterior.log_weight.shape)


def trace(result: FitResult, name: str, ax: Axes | None = None) -> Axes:
    """One parameter's draws, chain by chain."""
    _parameter(result, name)
    ax = prepared(ax, f"Trace of {name}", "draw", name)
    for colour, chain in zip(COLOURS, result.posterior.draws[name], strict=False):
        ax.plot(chain, color=colour, linewidth=0.4, alpha=0.6)
    return ax


def posterior(result: FitResult, name: str, ax: Axes | None = None) -> Axes:
    """A histogram of one parameter's posterior, from any engine."""
    from jaxcens.inference.bayes.quantiles import quantile_function

    values, post = _parameter(result, name), result.posterior
    ax = prepared(ax, f"Posterior of {name}", name, "density")
    if post.diagnostics is not None:
        edges = np.linspace(np.quantile(values, 0.0005), np.quantile(values, 0.995), 51)
        below = np.searchsorted(np.sort(values, axis=None), edges) / values.size
    else:
        # Binning the nodes themselves would show the grid, not the posterior.
        shares = 1 / (1 + np.exp(-np.linspace(-7.6, 5.3, 150)))
        target = as_target(name, type(post.model))
        quantiles = evaluated(lambda post: quantile_function(post, target)(jnp.asarray(shares)), post)
        edges = np.linspace(quantiles[0], quantiles[-1], 51)
        below = np.interp(edges, quantiles, shares)
    ax.stairs(np.diff(below) / np.diff(edges), edges, fill=True, color=COLOURS[0], alpha=0.6)
    return ax
