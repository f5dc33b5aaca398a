"""Numbers with no more digits than their Monte Carlo error supports."""

import math

MISSING = "–"


def significant(value: float, digits: int = 5) -> str:
    """A number without a Monte Carlo error. A missing one is left blank."""
    if math.isnan(value):
        return ""
    whole = 10**digits <= abs(value) < 1e9 or (abs(value) < 1e9 and value == round(value))
    return f"{value:.0f}" if whole else f"{value:.{digits}g}"


def with_error(value: float, mcse: float) -> str:
    """`0.0319(3)` is 0.0319 ± 0.0003. An error that starts with 1 or 2 gets two digits."""
    if math.isnan(value):
        return MISSING
    if not (math.isfinite(value) and 0 < mcse < math.inf) or mcse < 1e-13 * abs(value):
        return significant(value, 4)
    last = math.floor(math.log10(mcse / 2.95))
    error, units = round(mcse / 10.0**last), round(value / 10.0**last)
    lead = last + len(str(max(abs(units), error))) - 1
    if -5 <= lead <= 5:
        return f"{units * 10.0**last:.{max(-last, 0)}f}({error * 10 ** max(last, 0)})"
    return f"{units * 10.0 ** (last - lead):.{lead - last}f}({error})e{lead}"
