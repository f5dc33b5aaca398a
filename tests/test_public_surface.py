"""Programs written against a release must keep working, so nothing listed in public_surface.json may go."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer.main

import jaxcens as jc
from jaxcens.cli.app import app
from jaxcens.families.catalogue import BUILT_IN
from jaxcens.inference.engines import ENGINES
from jaxcens.methods.catalogue import CRITERIA, ESTIMATORS, FIT_TESTS, INTERVALS, TARGET_TESTS
from jaxcens.studies.spec.study import FitTable, LifetimeTable, MeasureTable, PlanTable
from tests.studies.examples import study

RELEASED = Path(__file__).with_name("public_surface.json")
DOCUMENTED = set(
    re.findall(
        r"`\.?(\w+)",
        "".join(page.read_text(encoding="utf-8") for page in RELEASED.parents[1].glob("docs/**/*.md")),
    )
)


def arguments(function):
    """Names, with the position of each that may be given by position, and whether it may be left out."""
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield name
        yield from [f"{name}@{place}"] * (parameter.kind == parameter.POSITIONAL_OR_KEYWORD)
        yield from [f"{name}?"] * (parameter.default is not parameter.empty)


def attributes(item):
    fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    return sorted({*dir(item), *fields} & DOCUMENTED - {"count", "index"})


def surface():
    found = {
        "names": jc.__all__,
        "plots": jc.plot.__all__,
        "words": [
            *BUILT_IN,
            *ESTIMATORS,
            *INTERVALS,
            *TARGET_TESTS,
            *FIT_TESTS,
            *CRITERIA,
            *ENGINES,
            *map(str, jc.Status),
        ],
    }
    for module, prefix in ((jc, ""), (jc.plot, "plot.")):
        for name in set(module.__all__) - {
            "plot",
            "Positive",
            "Real",
            "Probability",
            "LowerEnd",
            "UpperEnd",
            "InputError",
            "Status",
            "Study",
        }:
            found[prefix + name] = list(arguments(getattr(module, name)))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"jaxcens {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    for table in (jc.Study, LifetimeTable, PlanTable, MeasureTable, FitTable):
        found[f"keys of {table.__name__}"] = list(table.model_fields)
    times = [1.0, 2.0, 4.0]
    results = {
        "run": jc.run(study(replications=10)),
        "fit": jc.fit(times, "exponential"),
        "compare": jc.compare(times, ["exponential"], resamples=0),
        "compare_plans": jc.compare_plans(times, "exponential", [{"m": 2}]),
        "best_plans": jc.best_plans(jc.Exponential(1), 4, 2, costs={"unit": 1}),
    }
    for name, result in results.items():
        found[f"columns of {name}"] = list(result.summary)
    for name, result in (
        results | {"mle": results["fit"].mle, "simulate": results["fit"].sample, "Family": jc.Family}
    ).items():
        found[f"attributes of {name}"] = attributes(result)
    return found | {
        f"columns of {name}": list(getattr(results["run"], name)) for name in ("statuses", "notable")
    }


def test_nothing_public_disappears_and_additions_are_deliberate():
    released, current = json.loads(RELEASED.read_text()), surface()

    def entries(listing):
        return {f"{owner}: {entry}" for owner, names in listing.items() for entry in names}

    assert entries(released) - entries(current) == set(), "a released name is gone"
    assert entries(current) - entries(released) == set(), "add the new names to public_surface.json"
