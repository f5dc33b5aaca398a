"""A fit's posterior in the form that ArviZ takes."""

import inspect
from typing import Any

import jax
import numpy as np
from scipy import ndimage, special

from jaxcens.backend.arrays import floating
from jaxcens.errors import InputError, import_extra
from jaxcens.inference.likelihood import log_likelihood
from jaxcens.numerics.status import Status

_SHAPE = (4, 1000)
_TERMS_AT_ONCE = 2**18


def _resampled(posterior: Any) -> dict[str, np.ndarray]:
    """Draws from weighted points. Those from a grid are spread over their cells, so that none are tied."""
    generator, count = np.random.default_rng(0), np.prod(_SHAPE)
    shape, draws = posterior.log_weight.shape, {}
    for names, log_weight in (posterior.factors or {posterior.free: posterior.log_weight}).items():
        reached = np.cumsum(special.softmax(np.ravel(log_weight)))
        chosen = np.searchsorted(reached, (generator.permutation(count) + 0.5) / count)
        places = np.array(np.unravel_index(chosen, shape), float)
        if posterior.is_a_grid:
            places += generator.uniform(-0.5, 0.5, places.shape)
        for name in names:
            values = np.broadcast_to(getattr(posterior.model, name), shape)
            draws[name] = ndimage.map_coordinates(values, places, order=1, mode="nearest").reshape(_SHAPE)
    return draws


def _pointwise(lifetime: Any, draws: dict[str, np.ndarray], sample: Any, used: np.ndarray) -> np.ndarray:
    def terms(values: dict[str, Any]) -> Any:
        return log_likelihood(lifetime.replace(**values), sample, pointwise=True)

    with jax.enable_x64(True):
        flat = {name: floating(values).ravel() for name, values in draws.items()}
        found = jax.lax.map(terms, flat, batch_size=max(_TERMS_AT_ONCE // len(sample.time), 1))
    return np.asarray(found)[:, used].reshape(*next(iter(draws.values())).shape, -1)


def to_arviz(posterior: Any, sample: Any) -> Any:
    if posterior is None:
        raise InputError(
            "This fit has no posterior. Give priors and the estimator squared, by any exact engine."
        )
    if (status := Status(int(posterior.status))) != Status.OK:
        raise InputError(f"This fit's posterior has the status {status}, so it has no draws. See its notes.")
    arviz = import_extra("arviz", "arviz", "to_arviz")
    draws = (
        _resampled(posterior) if posterior.diagnostics is None else jax.tree.map(np.asarray, posterior.draws)
    )
    used = np.flatnonzero(np.asarray(sample.failed) + np.asarray(sample.censored) > 0)
    observed = {name: np.asarray(getattr(sample, name))[used] for name in ("time", "failed", "censored")}
    groups = {
        # A slash would part a name into groups.
        "posterior": {name.replace("/", "|"): draws[name] for name in posterior.free},
        "log_likelihood": {"time": _pointwise(posterior.model, draws, sample, used)},
        "observed_data": observed,
    }
    labels = {"coords": {"slot": used}, "dims": {name: ["slot"] for name in observed}}
    # Before version 1, ArviZ took each group as an argument.
    if "posterior" in inspect.signature(arviz.from_dict).parameters:
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
