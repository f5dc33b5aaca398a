import collections
import io
import math
import re
import shlex

import openpyxl
import typer.main

from jaxcens.cli import flags as cli_flags
from jaxcens.cli.app import app
from jaxcens.requests.models import Modelling

FIT = typer.main.get_command(app).commands["fit"]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def units(test):
    """How many units have each (time, failed)."""
    counts = collections.Counter()
    for time, failed, censored in zip(*test.sample[:3], strict=True):
        counts[round(time, 9), True] += failed
        counts[round(time, 9), False] += censored
    return +counts


def lives(test):
    """How many units failed in each (lower, upper). A survivor's upper end is infinite."""
    sample, counts = test.sample, collections.Counter()
    lower = sample.time if getattr(sample, "lower", None) is None else sample.lower
    for start, time, failed, censored in zip(lower, sample.time, sample.failed, sample.censored, strict=True):
        counts[round(start, 9), round(time, 9)] += failed
        counts[round(time, 9), math.inf] += censored
    return +counts


def suggestions(refusal):
    """The flags that a refusal suggests, by the condition under which it does."""
    found = re.findall(r"If (.*?), add (--.*?)\.(?= [A-Z]|$)", str(refusal))
    return {condition: shlex.split(flags) for condition, flags in found}


def read_with_flags(file, flags):
    """What `jaxcens fit` reads."""
    given = FIT.make_context("fit", [str(file), "--family", "weibull", *flags]).params
    model = cli_flags.modelling(given)
    del model["threshold"], model["cure"]
    return read_life_test(file, cli_flags.plan_settings(given), cli_flags.file_layout(given), **model)


def read_life_test(data, plan, layout, **model):
    """The data and their plan, as `fit` hands them back."""
    test = Modelling(**model).read(data, plan, layout)
    return test._replace(sample=test.sample.as_given(), plan=test.plan and test.plan.as_given())
