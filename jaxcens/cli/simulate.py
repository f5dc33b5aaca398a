"""The command that simulates one life test."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxcens import defaults
from jaxcens.cli import flags, terminal
from jaxcens.errors import InputError

SampleFlag = Annotated[
    list[str] | None,
    Option(metavar="LABEL:SETTINGS", help="Plan: a sample, as 'x: n=30, m=20, volts=40'. Repeat it."),
]
CauseFlag = Annotated[list[str] | None, Option(metavar="LABEL", help="Model: a cause of failure. Repeat it.")]


def lifetime_of(family: Any, name: str, truth: list[str]) -> Any:
    from jaxcens.requests.names import by_parameter

    values = by_parameter(flags.number_pairs("--truth", truth), family.domains, f"{name} parameter")
    if missing := [name for name in family.domains if name not in values]:
        raise InputError(
            f"--truth lacks {missing[0]}. Give a value for each of: {', '.join(family.domains)}."
        )
    return family(**values)


def _sample(text: str, stresses: list[str]) -> tuple[str, dict[str, Any]]:
    """A label, and the settings and stresses after its colon."""
    label, _, rest = text.partition(":")
    own = flags.settings_in(f"--sample {label}", rest, stresses)
    stress = {name: own.pop(name) for name in stresses if name in own}
    return label.strip(), own | {"stress": stress}


def experiment(
    name: str, truth: list[str], settings: dict[str, Any], given: dict[str, Any]
) -> tuple[Any, Any]:
    """The lifetime and the plan. `settings` are those of every sample, and `given` has the model's flags."""
    from jaxcens.censoring.plans import Plans, plan_from
    from jaxcens.requests.models import find_families, model_with

    stress = flags.pairs("--stress", given["stress"])
    steps = flags.pairs("--steps", given["steps"])
    family = find_families(name, bool(given["sample"] or given["cause"]), given["threshold"], given["cure"])
    if not (stress or steps or any(given[flag] for flag in ("sample", "cause", "masked"))):
        return lifetime_of(family, name, truth), plan_from(settings)
    samples = dict(_sample(text, list(stress)) for text in given["sample"] or ())
    if len(samples) < len(given["sample"] or ()):
        raise InputError("--sample gives one label twice. Put all its settings in one.")
    family = model_with(family, flags.pairs("--truth", truth), list(samples), given["cause"], stress)
    plan = Plans(samples or None, stress=steps, masked=given["masked"], **settings)
    return lifetime_of(family, name, truth), plan


@partial(flags.with_flags, flags.OF_A_PLAN | flags.OF_A_MODEL)
def simulate(
    family: flags.Family,
    truth: flags.Truth,
    sample: SampleFlag = None,
    cause: CauseFlag = None,
    masked: Annotated[float, Option(help="Plan: the probability that a cause stays unknown.")] = 0.0,
    seed: flags.Seed = defaults.SEED,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Simulate one life test, as a data file that fit reads."""
    import jax

    import jaxcens as jc
    from jaxcens.backend.random_keys import seeded_key
    from jaxcens.files.writing import check_new, sample_text, write_whole
    from jaxcens.requests.family_check import check_if_custom
    from jaxcens.requests.request import checked_seed

    lifetime, plan = experiment(
        family,
        truth,
        flags.plan_settings(given),
        given | {"sample": sample, "cause": cause, "masked": masked},
    )
    check_if_custom(lifetime)
    if out is not None:
        check_new(out, overwrite)
    with jax.enable_x64(True):
        text = sample_text(jc.simulate(seeded_key(checked_seed(seed)), lifetime, plan), plan)
    if out is None:
        print(text, end="")
    else:
        write_whole(out, text.encode())
        terminal.note(f"Wrote {out}: {plan.describe()}.")
