"""A cell's pilot: whether its likelihoods have several peaks, so that every replication must be surveyed.

The pilot's replications depend on the cell alone, so its verdict is the same however the study is run.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.execution.routes import is_small
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.plans import AnyPlan
from jaxcens.censoring.samples import AnySample
from jaxcens.censoring.simulate import simulate
from jaxcens.families.family import Known
from jaxcens.inference.mle import maximum
from jaxcens.inference.search import Effort
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.pieces import BOOTSTRAP_KEY, Stage
from jaxcens.studies.run.replication import arguments, generate
from jaxcens.studies.run.routes import FIRST_TASK, Route
from jaxcens.studies.run.tasks import kernel_of
from jaxcens.studies.spec.cells import Cell
from jaxcens.studies.spec.fingerprint import Drawn

_COMPILED_BLOCK = 32


def _meets_several_peaks(drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: AnyPlan) -> Array:
    lifetime, known, sample = generate(drawn, key, analysis, truth, plan)
    model, resampling = analysis.models[0], analysis.reads(Stage.RESAMPLES)
    near = {name: lifetime.parameters[name] for name in analysis.free}

    def survey(sample: AnySample, _: None) -> tuple[AnySample, Array]:
        fits = [maximum(model, sample, known, Effort.NEWTON, each, False, near) for each in analysis.piloted]
        # Resamples come from fitted lifetimes, which range further than the truth.
        if resampling:
            sample = simulate(fold_in(key, jnp.uint32(BOOTSTRAP_KEY)), fits[0].model, plan)
        return sample, jnp.stack([fit.several_peaks for fit in fits]).any()

    return lax.scan(survey, sample, length=1 + resampling)[1].any()


def trusting(cell: Cell) -> Cell:
    """The cell, taking each likelihood's first peak as its only one."""
    return cell.analysed_by(cell.analysis.replace(one_peak=True))


def has_several_peaks(cell: Cell, route: Route, device: Any) -> bool:
    if not cell.analysis.surveys:
        return False
    leg, indices = route.pilot, np.arange(route.piloted)
    walks = is_small(leg.load)
    block = min(route.piloted, FIRST_TASK) if walks else min(leg.block, _COMPILED_BLOCK)
    kernel = kernel_of(_meets_several_peaks, cell, block, block, "the pilot, which looks for several peaks")
    with jax.enable_x64(cell.precision == "float64"):
        met = kernel.walk if walks else functools.partial(kernel, device=device)
        key, given = cell.key, arguments(cell, leg.slots)
        return any(met(key, batch, given).any() for batch in indices.reshape(-1, block))
