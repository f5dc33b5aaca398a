"""A study: what to simulate and what to measure, from a TOML file or from Python."""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field

from jaxcens import defaults
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.plans import Plans, as_plans
from jaxcens.censoring.random_censoring import censoring_law, spell_law
from jaxcens.censoring.schemes import check_is_as_named
from jaxcens.errors import LIMITS, InputError, unknown
from jaxcens.files.sources import decode, read_bytes
from jaxcens.labels import flattened
from jaxcens.requests.plans import GENERATOR
from jaxcens.requests.references import relocated
from jaxcens.studies.spec.keys import with_keys, with_python_numbers
from jaxcens.words import plain


def _as_list(value: Any) -> list[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_schemes(value: Any) -> list[Any]:
    values = _as_list(value)
    return [values] if values and all(isinstance(item, int | float) for item in values) else values


def _as_pairs(value: Any) -> list[list[Any]]:
    pairs = list(map(_as_list, _as_schemes(value)))
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("give n and m in pairs, as in sizes = [[20, 10], [40, 30]].")
    return pairs


def _as_levels(value: Any) -> Any:
    """A list stays a list, even of one level, since that is what adds the column."""
    return _as_list(value) if isinstance(value, list | tuple | np.ndarray) else value


def _as_laws(value: Any) -> list[str]:
    return [spell_law(censoring_law(law)) for law in _as_list(value)]


def _as_plans(value: Any) -> list[Any]:
    return [_as_table(plan) for plan in _as_list(value)]


def _as_table(plan: Any) -> Any:
    if not isinstance(plan, Plan | Plans):
        return plan
    for run in as_plans(plan).runs:
        check_is_as_named(run.plan.removals)
    table = as_plans(plan).settings()
    for own in (own for own in [table, *table.get("samples", {}).values()] if "stress" in own):
        # A bare list would be a sweep, and not a level for each unit.
        own["stress"] = {name: [level] for name, level in own["stress"].items()}
    return table


Whole = Annotated[int, BeforeValidator(_whole)]
Wholes = Annotated[list[Whole], BeforeValidator(_as_list), Field(min_length=1)]
Times = Annotated[list[float], BeforeValidator(_as_list), Field(min_length=1)]
Words = Annotated[list[Any], BeforeValidator(_as_list)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Sweep = dict[str, Annotated[Words, Field(min_length=1)]]
_ONE_TRUTH = pydantic.TypeAdapter(Sweep)
_PAIRED_TRUTHS: Any = pydantic.TypeAdapter(Annotated[list[Sweep], Field(min_length=1)])


def _flat(table: Any) -> Any:
    return flattened(table) if isinstance(table, dict) else table


def _as_truth(value: Any) -> Any:
    """One table, or a list of them for values that go together."""
    if isinstance(value, list | tuple):
        return _PAIRED_TRUTHS.validate_python(list(map(_flat, value)), strict=True)
    return _ONE_TRUTH.validate_python(_flat(value), strict=True)


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, frozen=True, extra="forbid")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        named = {plain(str(key)).replace("-", "_"): value for key, value in given.items()}
        if len(named) < len(given):
            raise InputError("A key is given twice, in two spellings. Keep one.")
        for key in named:
            if key not in cls.model_fields:
                homes = [place for place, table in _PLACES.items() if key in table.model_fields]
                raise (
                    InputError(f"The key '{key}' belongs {homes[0]}. Move it.")
                    if homes
                    else unknown("key", key, cls.model_fields)
                )
        return named


class LifetimeTable(_Table):
    family: Any
    truth: Annotated[Any, BeforeValidator(_as_truth)]
    known: Names = []
    causes: Names | None = None
    stress: dict[str, str] | None = None
    threshold: bool | None = None
    cure: bool | None = None


Schemes = Annotated[list[Any], BeforeValidator(_as_schemes), Field(min_length=1)]


class SampleTable(_Table):
    sizes: Annotated[list[list[Whole]], BeforeValidator(_as_pairs), Field(min_length=1)] | None = None
    n: Wholes | None = None
    m: Wholes | None = None
    removals: Schemes | None = None
    group_size: Wholes | None = None
    adapt_at: Times | None = None
    stop_at: Times | None = None
    run_until: Times | None = None
    min_failures: Wholes | None = None
    remove_at: Schemes | None = None
    inspected: Annotated[list[bool], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    censor: Annotated[list[str], BeforeValidator(_as_laws), Field(min_length=1)] | None = None
    stress: Sweep | None = None

    @pydantic.model_validator(mode="after")
    def _one_way_to_give_sizes(self) -> Self:
        if self.sizes and (self.n or self.m):
            raise InputError("sizes gives both n and m. Omit those two, or omit sizes.")
        return self


class PlanTable(SampleTable):
    removals: Schemes = ["last"]
    samples: dict[str, Annotated[SampleTable, BeforeValidator(_as_table)]] | None = None
    pooled: bool | None = None
    masked: Times | None = None


class GeneratorTable(pydantic.BaseModel):
    """Every other key is a setting of the user's function."""

    model_config = pydantic.ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, Annotated[Words, Field(min_length=1)]]
    generator: Annotated[Words, Field(min_length=1)]


def _plan_table(given: Any) -> Any:
    if isinstance(given, GeneratorTable):
        return given
    return (GeneratorTable if isinstance(given, dict) and GENERATOR in given else PlanTable).model_validate(
        given
    )


class FitTable(_Table):
    family: Any
    name: str = ""
    known: Annotated[dict[str, float], BeforeValidator(_flat)] = {}
    shared: Names | None = None
    stress: dict[str, str] | None = None
    threshold: bool | None = None
    cure: bool | None = None
    priors: dict[str, Any] | None = None


class MeasureTable(_Table):
    fit: Annotated[Words, Field(min_length=1)] | None = None
    select: Names | None = None
    tests: Words | None = None
    statistics: Words | None = None
    targets: Words | None = None
    estimators: Words | None = None
    intervals: Words | None = None
    baseline: Any = None
    extra: Names = []
    level: Annotated[Any, BeforeValidator(_as_levels)] = defaults.LEVEL
    side: str = defaults.SIDE
    resamples: Whole = defaults.RESAMPLES
    engine: str = defaults.ENGINE
    draws: Whole | None = None
    warmup: Whole | None = None


class Study(_Table):
    """The same keys as a study file, with dicts for its tables. Each truth and plan make one cell.

    In Python a family may be a class, a plan a `Plan`, a prior a NumPyro distribution, and a target,
    a method, a generator or a joint prior a function. Bad input raises `InputError`.

    >>> import jaxcens as jc
    >>> study = jc.Study(
    ...     replications=1000,
    ...     lifetime={"family": "weibull", "truth": {"shape": [1, 2], "scale": 1}},
    ...     plans=[{"n": 20, "m": [10, 15]}],
    ... )
    >>> study.plans[0].m
    [10, 15]
    """

    title: str = ""
    seed: Annotated[Whole, Field(ge=0)] = defaults.SEED
    replications: Annotated[Whole, Field(ge=1, le=LIMITS["replications"])] = 10_000
    precision: Annotated[Literal["float64", "float32"], BeforeValidator(lambda text: str(text).lower())] = (
        "float64"
    )
    lifetime: LifetimeTable
    plans: Annotated[
        list[Annotated[Any, BeforeValidator(_plan_table)]], BeforeValidator(_as_plans), Field(min_length=1)
    ]
    priors: dict[str, Any] = Field(default_factory=dict)
    measure: MeasureTable = MeasureTable()

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**with_python_numbers(keys))
        except pydantic.ValidationError as errors:
            raise InputError(first_message(errors)) from None

    def replace(self, **changes: Any) -> "Study":
        """A copy with other values. A dotted key changes one value within a table.

        `plans.n` changes every table of plans, and `plans.2.n` the second alone.

        >>> import jaxcens as jc
        >>> study = jc.Study(lifetime={"family": "rayleigh", "truth": {"scale": 2}}, plans={"n": 9})
        >>> study.replace(seed=7, **{"lifetime.truth.scale": 5}).lifetime.truth
        {'scale': [5]}
        """
        return Study(**with_keys(self, changes))


_PLACES: dict[str, type[_Table]] = {
    "at the top, above the first table": Study,
    "under [lifetime]": LifetimeTable,
    "under [[plans]]": PlanTable,
    "under [measure]": MeasureTable,
}
_NOT_A_TABLE = ("model_type", "dict_type")


def first_message(errors: pydantic.ValidationError) -> str:
    error: Any = errors.errors()[0]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(
        "."
    )
    if error["type"] == "missing":
        return f"{place} is missing. Add it; `jaxcens init` writes an example."
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}".removeprefix(": ")
    wanted = {"too_short": "should not be empty", **dict.fromkeys(_NOT_A_TABLE, "should be a table")}.get(
        error["type"]
    )
    return f"{place} {wanted or error['msg'].removeprefix('Input ')}, but is {str(error['input'])[:60]!r}."


def with_files_moved(keys: Any, move: Callable[[Path], Path]) -> dict[str, Any]:
    """A study's keys, with the path in each `file.py:name` changed."""

    def moved(item: Any) -> Any:
        if isinstance(item, dict):
            return {label: moved(part) for label, part in item.items()}
        return [moved(part) for part in item] if isinstance(item, list) else relocated(item, move)

    keys = dict(keys)
    lifetime, measure = dict(keys["lifetime"]), dict(keys["measure"])
    return keys | {
        "lifetime": lifetime | {"family": moved(lifetime["family"])},
        "plans": [moved(dict(table)) if GENERATOR in dict(table) else table for table in keys["plans"]],
        "priors": moved(keys["priors"]),
        "measure": moved(measure),
    }


def read_study(path: str | os.PathLike[str]) -> Study:
    """The study in a TOML file. A Python file that it names is found beside it.

    >>> import pathlib, tempfile, jaxcens as jc
    >>> file = pathlib.Path(tempfile.mkdtemp(), "study.toml")
    >>> _ = file.write_text('lifetime = {family = "rayleigh", truth = {scale = 2}}\\nplans = [{n = 9}]')
    >>> jc.read_study(file).replace(replications=500).replications
    500
    """
    content = read_bytes(os.fspath(path), "bytes in a study file")
    try:
        text = decode(content)
        keys = tomllib.loads(text.replace("\xa0", " "))
        if b"\0" not in content and "\ufffd" in content.decode(errors="replace") and not repr(keys).isascii():
            raise InputError("its text is in a legacy code page, which could be misread. Save it as UTF-8.")
        study = Study(**keys)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and numbers a decimal point."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Study(**with_files_moved(study, lambda file: Path(path).parent / file))
