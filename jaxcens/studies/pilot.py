"""A cell's pilot: whether its likelihoods have several peaks, so that every replication must be surveyed.

The pilot's replications depend on the cell alone, so its verdict is the same however the study is run.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.censoring.plan import Plan, count_slots
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.simulate import simulate
from jaxcens.execution.blocks import block_size, power_of_two_within
from jaxcens.families.family import Known
from jaxcens.inference.mle import maximum
from jaxcens.inference.search import Effort
from jaxcens.numerics.random import fold_in
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.pieces import BOOTSTRAP_KEY, Stage
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import Drawn
from jaxcens.studies.replication import Sizing, arguments, generate, kernel_of

# Small samples are the cheapest to survey, and have a second peak most often.
_SLOTS_SURVEYED, _FEWEST = 2**15, 32
# Pilots are padded to 16, 64, 256, … slots, since compiling one costs more than running it.
_FEWEST_SLOTS = 16


def _meets_several_peaks(drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: Plan) -> Array:
    _, known, sample = generate(drawn, key, analysis, truth, plan)
    model, resampling = analysis.models[0], analysis.reads(Stage.RESAMPLES)

    def survey(sample: Sample, _: None) -> tuple[Sample, Array]:
        fits = [maximum(model, sample, known, Effort.NEWTON, criterion) for criterion in analysis.criteria]
        # Resamples come from fitted lifetimes, which range further than the truth.
        if resampling:
            sample = simulate(fold_in(key, jnp.uint32(BOOTSTRAP_KEY)), fits[0].model, plan)
        return sample, jnp.stack([fit.several_peaks for fit in fits]).any()

    return lax.scan(survey, sample, length=1 + resampling)[1].any()


def trusting(cell: Cell) -> Cell:
    """The cell, taking each likelihood's first peak as its only one."""
    return cell.analysed_by(cell.analysis.replace(one_peak=True))


def has_several_peaks(cell: Cell, device: Any) -> bool:
    if not cell.analysis.surveys:
        return False
    slots = _FEWEST_SLOTS
    while slots < count_slots(cell.plan):
        slots *= 4
    searched = max(len(set(cell.analysis.free) - {cell.analysis.family.multiplier}), 1)
    count = max(power_of_two_within(_SLOTS_SURVEYED / slots / searched), _FEWEST)
    block = min(block_size(slots, device), _FEWEST)
    kernel = kernel_of(_meets_several_peaks, cell, Sizing(block, block))
    with jax.enable_x64(cell.precision == "float64"):
        met = functools.partial(kernel, cell.key, arguments=arguments(cell, slots), device=device)
        return any(met(indices).any() for indices in np.arange(count).reshape(-1, block))
