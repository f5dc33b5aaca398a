import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxcens as jc
from jaxcens.reports.figures import figure_bytes, fit_figure

BEARINGS = jc.Sample([410.0, 655, 700, 820, 1010, 1130, 1200], [1, 1, 0, 1, 1, 1, 0], [0, 0, 1, 0, 0, 0, 2])


def drawn(plot, result, **options):
    return plot(result, ax=Figure().subplots(), **options)


def test_the_page_draws_the_fit_and_leaves_no_panel_empty():
    bayes = {"priors": {"rate": "gamma(1, 1)"}, "estimators": ["squared"], "intervals": [], "engine": "gibbs"}
    result = jc.fit(BEARINGS, "exponential", **bayes)
    figure = fit_figure(result)
    axes = {ax.get_title(): ax for ax in figure.axes}
    titles = "Probability paper, Survival, Hazard, Likelihood, The test, Posterior of rate, Trace of rate"
    assert ", ".join(axes) == titles
    time, height = axes["Survival"].lines[-1].get_data()
    np.testing.assert_allclose(height, np.exp(-result.lifetime.rate * time))
    np.testing.assert_allclose(axes["Hazard"].lines[0].get_ydata(), result.lifetime.rate)
    assert figure_bytes(figure, "png").startswith(b"\x89PNG")
    assert all(row.axes[-1].get_position().x1 > 0.95 for row in figure.subfigs)


@pytest.mark.parametrize(
    ("family", "scale"), [("weibull", lambda p: np.log(-np.log1p(-p))), ("lognormal", stats.norm.ppf)]
)
def test_probability_paper_has_the_familys_scale_and_median_ranks(family, scale):
    result = jc.fit(BEARINGS, family)
    ax, shares = drawn(jc.plot.probability_paper, result), np.array([0.01, 0.1, 0.5, 0.9])
    assert ax.get_xscale() == "log"
    assert stats.pearsonr(ax.yaxis.get_transform().transform(100 * shares), scale(shares))[0] > 1 - 1e-6
    (_, points), (time, line) = (each.get_data() for each in ax.lines)
    # After the suspension, each rank steps by (9 − 2)/(5 + 1).
    ranks = np.array([1, 2, 2 + 7 / 6, 2 + 14 / 6, 2 + 21 / 6])
    np.testing.assert_allclose(points, 100 * (ranks - 0.3) / 8.4)
    np.testing.assert_allclose(line, 100 * result.lifetime.cdf(time))
    assert len(ax.collections) == 1


def test_probability_paper_has_a_line_for_each_level_and_for_the_use_level():
    sample = jc.Sample([4.0, 7, 9, 1, 2, 3], np.ones(6), np.zeros(6))
    data = jc.Samples(sample, stress={"volts": [30] * 3 + [40] * 3})
    result = jc.fit(data, "weibull", stress={"volts": "power(20)"})
    lines = {x.get_label(): x.get_data() for x in drawn(jc.plot.probability_paper, result).lines}
    for name, volts in {"volts = 30": 30, "volts = 40": 40, "use level": 20}.items():
        shape, scale, slope = result.lifetime.parameters.values()
        life = stats.weibull_min(shape, scale=scale * (volts / 20) ** slope)
        np.testing.assert_allclose(lines[name][1], 100 * life.cdf(lines[name][0]))


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_no_contour_is_cut_off(family):
    ax = drawn(jc.plot.contours, jc.fit([1.0, 2.5, 3.0], family, plan={"removals": "0, 0, 5"}))
    assert ax.get_title() == "Likelihood"
    corners = ax.transData.transform(ax.collections[0].get_paths()[0].vertices)
    places = ax.transAxes.inverted().transform(corners)
    assert places.min() > 0
    assert places.max() < 1
    assert np.ptp(places, axis=0).min() > 0.6


def test_predictions_are_drawn_with_their_intervals():
    targets = ["removed(3, 1)", "failures-by(9)"]
    result = jc.fit([1.0, 2.5, 3.0], "exponential", plan={"removals": "2, 0, 5"}, targets=targets)
    mean, interval, _, count = result.rows
    drawn_times = [list(line.get_xdata()) for line in drawn(jc.plot.timeline, result).lines]
    assert [mean["estimate"]] in drawn_times
    assert [interval["lower"], interval["upper"]] in drawn_times
    curve, bar = drawn(jc.plot.further_failures, result).lines
    (age, expected), rate = curve.get_data(), 3 / 23.5
    wanted = sum(units * stats.expon(left, 1 / rate).cdf(age) for units, left in [(2, 1), (5, 3)])
    np.testing.assert_allclose(expected, wanted, atol=1e-12)
    assert list(bar.get_ydata()) == [count["lower"], count["upper"]]
    assert drawn(jc.plot.further_failures, result, until=20).lines[0].get_xdata()[-1] == 20
    with pytest.raises(jc.InputError, match="No unit was censored"):
        drawn(jc.plot.further_failures, jc.fit([1.0, 2.0], "exponential"))


def test_a_fits_page_is_self_contained_and_escaped(tmp_path):
    (tmp_path / "test.csv").write_text("time,status,<b>lot</b>\n1,1,a\n3,1,b\n4,0,c\n")
    page = jc.report(jc.fit(tmp_path / "test.csv", "exponential"), "html").decode()
    assert "2 failures and 1 censored unit" in page
    assert ">0.25</td>" in page
    assert "&lt;b&gt;lot" in page
    assert [link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"]


def test_a_test_with_no_failures_still_has_a_page():
    result = jc.fit(jc.Sample([4.0], [0], [5]), "weibull", targets=["failures-by(9)"])
    assert "no_failures" in jc.report(result, "html").decode()
    assert "shape & no\\_failures" in jc.report(result, "latex").decode()
    with pytest.raises(jc.InputError, match="are for a study"):
        jc.report(result, "latex", journal=True)


def test_a_comparison_has_a_timeline():
    ax = drawn(jc.plot.timeline, jc.compare(BEARINGS, ["weibull"], resamples=0))
    (failures,) = (line for line in ax.lines if line.get_label() == "failure")
    np.testing.assert_array_equal(failures.get_data(), [[410, 655, 820, 1010, 1130], [8, 7, 5, 4, 3]])


def test_a_result_of_the_wrong_kind_is_refused_by_name():
    ranking, fit = jc.compare(BEARINGS, ["weibull"], resamples=0), jc.fit(BEARINGS, "weibull")
    with pytest.raises(jc.InputError, match=r"probability_paper takes .* jc.fit, not that of jc.compare"):
        jc.plot.probability_paper(ranking)
    with pytest.raises(jc.InputError, match=r"study takes the result of jc.run, not that of jc.fit"):
        jc.plot.study(target="shape", results=fit)
    with pytest.raises(
        jc.InputError, match=r"jc.report takes the result of jc.run or jc.fit .*, not this Fit"
    ):
        jc.report(fit.mle, "html")
