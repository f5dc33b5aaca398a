"""One sampler for every family, model and built-in plan."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, is_concrete
from jaxcens.backend.random_keys import fold_in, key_words
from jaxcens.censoring.one_by_one import run_one_by_one
from jaxcens.censoring.plan import Plan, inspection_times
from jaxcens.censoring.protocol import Batch, Run
from jaxcens.censoring.removals import AtTimes
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import NO_CAUSE, Columns, Samples
from jaxcens.censoring.spacings import run_by_spacings
from jaxcens.censoring.steps import in_one_form
from jaxcens.censoring.timed import counted, run_by_the_clock, seen_one_by_one
from jaxcens.errors import InputError
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.structure import Structure
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics.random import uniforms

_CAUSE_STREAM, _MASK_STREAM, _LIFETIME_STREAM, _LOSS_STREAM = 3, 4, 6, 7
# Other uses of a test's key count from zero.
_FIRST_RUN_KEY = 2**31


def has_own_parameters(life: Any) -> bool:
    return any(np.size(value) > 1 for value in life.parameters.values())


def _run(key: Array, lifetime: Unit, plan: Plan) -> Sample:
    return (run_by_the_clock if isinstance(plan.removals, AtTimes) else run_by_spacings)(key, lifetime, plan)


def check_runs(structure: Structure, batches: Sequence[Batch], masks: bool) -> None:
    """That the plan has the model's samples and stresses, and no others."""
    labels = dict.fromkeys(batch.label for batch in batches)
    if structure.samples and set(structure.samples) != set(labels):
        raise InputError(
            f"The lifetime has the samples {', '.join(structure.samples)}, and the plan has "
            f"{', '.join(filter(None, labels)) or 'none'}. Give the plan each of them, and no others."
        )
    if masks and not structure.causes:
        raise InputError("The plan masks causes, and the lifetime has none. Name its causes, or drop masked.")
    steps = [step for batch in batches for step in batch.steps]
    stresses = {stress.name: stress for stress in structure.stresses}
    for name in sorted(stresses.keys() ^ (steps[0].levels.keys() if steps else set())):
        cure = f"The plan gives it no level. Add one, such as {name} = 30."
        law = f"The lifetime has no law for it. Add one, such as {name} = 'power(20)'."
        raise InputError(f"The stress {name} is half given. {cure if name in stresses else law}")
    for step, name in itertools.product(steps, stresses):
        if is_concrete(level := step.levels[name]) or isinstance(level, np.ndarray):
            stresses[name].check_history(float(np.min(level)), float(np.min(step.rates.get(name, 0))))


def _of_alike_units(key: Array, life: LifetimeModel, run: Run) -> Columns:
    (batch,) = run.batches
    unit = life.unit(batch.label, batch.steps)
    sample = _run(key, unit, run.plan)
    if not life.structure.causes:
        return Columns.of(sample, None, batch.steps)
    return Columns.of(sample, causes_at(key, unit, sample.time), batch.steps)


def causes_at(key: Array, unit: Unit, time: Array) -> Array:
    """A failure's cause is drawn in proportion to the hazards at its time."""
    log_weights = lax.stop_gradient(unit).log_hazards(lax.stop_gradient(time))
    log_total = log_weights[0]
    running = [log_total := jnp.logaddexp(log_total, each) for each in log_weights[1:]]
    level = jnp.log(uniforms(key_words(key), _CAUSE_STREAM, jnp.arange(len(log_total)))) + log_total
    return sum((level > each for each in [log_weights[0], *running][:-1]), jnp.zeros_like(level))


def _lifetimes(key: Array, life: LifetimeModel, run: Run) -> Iterator[tuple[Array, Array, Any]]:
    """For each batch: every group's first failure, its cause, and its steps."""
    drawn, histories = 0, in_one_form([batch.steps for batch in run.batches])
    for number, batch in enumerate(run.batches):
        times, own = [], _of_own_units(life, sum(x.size for x in run.batches[:number]), batch.size)
        for cause in own.unit(batch.label, batch.steps).causes:
            draws = uniforms(key_words(key), _LIFETIME_STREAM, drawn + jnp.arange(batch.size))
            times.append(cause.time_at(-jnp.log(draws) / run.plan.group_size))
            drawn += batch.size
        steps = jax.tree.map(lambda x, like=times[0]: jnp.zeros_like(like) + x, histories[number])
        yield jnp.min(jnp.stack(times), axis=0), floating(jnp.argmin(jnp.stack(times), axis=0)), steps


def with_losses(key: Array, lifetimes: Array, plan: Plan) -> tuple[Array, Array | None]:
    """When each group would leave by itself, and whether that is by random censoring."""
    if plan.censor is None:
        return lifetimes, None
    losses = plan.censor.quantile(uniforms(key_words(key), _LOSS_STREAM, jnp.arange(len(lifetimes))))
    return jnp.minimum(lifetimes, losses), losses < lifetimes


def _of_differing_units(key: Array, life: LifetimeModel, run: Run) -> list[Columns]:
    lifetimes, cause, steps = jax.tree.map(lambda *x: jnp.concatenate(x), *_lifetimes(key, life, run))
    sizes = [batch.size for batch in run.batches]
    lifetimes, is_lost = with_losses(key, lifetimes, run.plan)
    by_death = jnp.argsort(lifetimes)
    lifetimes, is_lost = jax.tree.map(lambda x: x[by_death], (lifetimes, is_lost))
    sample = run_one_by_one(key_words(key), lifetimes, is_lost, run.plan)
    batch = jnp.asarray(np.repeat(np.arange(len(sizes)), sizes))[by_death]
    # Slots keep their units' order where each unit has its own parameters, so that the two go together.
    by_batch = (
        jnp.argsort(by_death)
        if has_own_parameters(life)
        else jnp.lexsort((lax.stop_gradient(sample.time), batch))
    )
    units = cause if life.structure.causes else None, steps
    whole = Columns(
        jax.tree.map(lambda x: x[by_batch], sample), *jax.tree.map(lambda x: x[by_death[by_batch]], units)
    )
    ends = np.cumsum(sizes)
    return [jax.tree.map(lambda x, slots=slots: x[slots], whole) for slots in map(slice, ends - sizes, ends)]


def with_masks(key: Array, part: Columns, chance: Array | None) -> Columns:
    if part.cause is None:
        return part
    is_known = part.sample.failed > 0
    if chance is not None:
        is_known &= uniforms(key_words(key), _MASK_STREAM, jnp.arange(len(is_known))) >= chance
    return part._replace(cause=jnp.where(is_known, part.cause, NO_CAUSE))


def _as_seen(part: Columns, plan: Plan, batch: Batch, life: LifetimeModel) -> Columns:
    if (times := inspection_times(plan)) is None:
        return part
    units_differ = any(map(jnp.ndim, jax.tree.leaves(batch.steps))) or has_own_parameters(life)
    seen = seen_one_by_one(part, times) if units_differ else counted(part, times, len(life.structure.causes))
    return seen.in_groups_of(plan.group_size)


def _of_own_units(life: LifetimeModel, first: int, count: int) -> LifetimeModel:
    """A parameter that has a value for each group gives these groups theirs."""
    return jax.tree.map(lambda x: x[first : first + count] if x.size > 1 else x, life)


def run_each(key: Array, life: LifetimeModel, runs: Sequence[Run], masked: Number | None) -> list[Columns]:
    """What is seen of each batch."""
    life, runs, masked = jax.tree.map(floating, (life, runs, masked))
    parts: list[Columns] = []

    def key_for(index: int) -> Array:
        return fold_in(key, jnp.uint32(_FIRST_RUN_KEY + index)) if index else key

    for number, run in enumerate(runs):
        own, its_life = key_for(len(parts)), _of_own_units(life, sum(x.size for x in runs[:number]), run.size)
        parts += _of_differing_units(own, its_life, run) if run.size else [_of_alike_units(own, life, run)]
    pairs = [(run.plan, batch) for run in runs for batch in run.batches]
    return [
        _as_seen(with_masks(key_for(index), part, masked), plan, batch, life)
        for index, ((plan, batch), part) in enumerate(zip(pairs, parts, strict=True))
    ]


def samples_of(
    parts: Sequence[Columns], life: LifetimeModel, runs: Sequence[Run], masked: Number | None
) -> Samples:
    labels = [batch.label for run in runs for batch in run.batches]
    return Samples.joined(list(zip(labels, parts, strict=True)), life.structure.causes, masked is not None)
