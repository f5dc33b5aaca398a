import pytest


def some_extended(cases, *slow):
    """These cases, with the slow ones left to `make test-extended`."""
    return [pytest.param(case, marks=[pytest.mark.extended] * (case in slow)) for case in cases]
