"""Units of temperature, in a stress law and in a header."""

import numpy as np
import pytest

import jaxcens as jc


def oven(header, levels):
    """Mean lives of 1000 and 100."""
    return f"hours,{header}\n" + "".join(f"{t},{levels[t < 500]}\n" for t in (800, 1200, 50, 150))


@pytest.mark.parametrize(
    ("header", "levels", "law", "shown"),
    [
        ("temp", (85, 125), "arrhenius(40)", "40 °C"),
        ("Temp (°C)", (85, 125), "arrhenius(40 C)", "40 °C"),
        ("Temperature (K)", (358.15, 398.15), "arrhenius(313.15 K)", "313.15 K"),
        ("oven", (185, 257), "Arrhenius(104°F)", "104 °F"),
    ],
)
def test_a_temperature_may_have_any_unit(saved, header, levels, law, shown):
    found = jc.fit(saved(oven(header, levels)), "exponential", stress={header: law}, intervals=[])
    energy = np.log(10) / (11604.518 * (1 / 358.15 - 1 / 398.15))
    life = 1000 * np.exp(energy * 11604.518 * (1 / 313.15 - 1 / 358.15))
    assert found.summary.estimate.tolist() == pytest.approx([1 / life, energy])
    assert f"arrhenius({shown})" in str(found)
    assert f"is in {shown.split()[1]}, and its slope in eV" in found.notes[0]


@pytest.mark.parametrize(
    ("header", "name", "law", "advice"),
    [
        ("Temperature (K)", "temperature", "arrhenius(40)", r"arrhenius\(40 K\).*arrhenius\(313.15 K\)"),
        ("temp_degF", "temp_degF", "arrhenius(40)", r"arrhenius\(104 F\)"),
        ("TempK", "2", "arrhenius(313)", r"arrhenius\(313 K\)"),
        ("Kelvin", "kelvin", "arrhenius(313)", r"arrhenius\(313 K\)"),
        ("temp\nh,K", "temp", "arrhenius(313)", r"arrhenius\(313 K\)"),
        ("Oven [°C]", "oven", "arrhenius(313.15 K)", r"arrhenius\(40 C\)"),
        ("temp", "temp", "arrhenius(40 volts)", "Write C, K or F"),
    ],
)
def test_a_header_in_another_unit_is_refused(saved, header, name, law, advice):
    with pytest.raises(jc.InputError, match=advice):
        jc.fit(saved(oven(header, (358, 398))), "exponential", stress={name: law})
