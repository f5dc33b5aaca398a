"""A cell's pilot: whether its likelihoods have several peaks, so that every replication needs a multistart.

The pilot's replications depend on the cell alone, so its verdict is the same however the study is run.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.execution.hot_code import HotCode
from jaxcens.backend.execution.routes import LONG_PROGRAM, MULTISTART, is_small
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.simulate import generate
from jaxcens.inference.mle import maximum
from jaxcens.inference.strategy import Strategy
from jaxcens.numerics.random import BOOTSTRAP_KEY
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import Stage
from jaxcens.studies.run.replication import generated_test
from jaxcens.studies.run.routes import FIRST_TASK, PartRoute, Route
from jaxcens.studies.run.tasks import kernel_of
from jaxcens.studies.spec.cell import Cell, Part
from jaxcens.studies.spec.scenario import Scenario

_COMPILED_BLOCK = 32
_PURPOSE = "the pilot, which looks for several peaks"


def _meets_several_peaks(key: Array, analysis: Analysis, scenario: Scenario) -> Array:
    test, resampling = generated_test(key, analysis, scenario), analysis.reads(Stage.RESAMPLES)

    def multistart(sample: Samples, _: None) -> tuple[Samples, Array]:
        fits = [
            maximum(test.model, sample, test.known, Strategy(), each, test.near) for each in analysis.piloted
        ]
        # Resamples come from fitted lifetimes, which range further than the truth.
        if resampling:
            again = generate(fold_in(key, jnp.uint32(BOOTSTRAP_KEY)), fits[0].model, scenario.plan)
            sample = Samples.tree_unflatten(sample.arrangement, [again.columns])
        return sample, jnp.stack([fit.several_peaks for fit in fits]).any()

    return lax.scan(multistart, test.sample, length=1 + resampling)[1].any()


def _pilot_meets_several(part: Part, part_route: PartRoute, count: int, device: Any) -> bool:
    if not part.analysis.uses_multistart:
        return False
    if part.analysis.models[0].has_mixtures:
        return True
    is_interpreted = is_small(part_route.load / LONG_PROGRAM)
    block = min(count, FIRST_TASK) if is_interpreted else min(part_route.block, _COMPILED_BLOCK)
    blocks = part_route.load / (block * MULTISTART * len(part.analysis.piloted) * part_route.slots)
    kernel = kernel_of(_meets_several_peaks, part, block, block, _PURPOSE)
    with jax.enable_x64(part.precision == "float64"):
        met = (
            functools.partial(kernel.interpret, hot=HotCode(_PURPOSE, max(round(blocks), 1)))
            if is_interpreted
            else functools.partial(kernel, device=device)
        )
        key, given = part.key, part.arguments(part_route.slots)
        return any(met(key, batch, given).any() for batch in np.arange(count).reshape(-1, block))


def has_several_peaks(cell: Cell, route: Route, device: Any) -> bool:
    return any(
        _pilot_meets_several(cell.part(part_route.positions), part_route, count, device)
        for part_route, count in route.pilots
    )
