"""A paper's real-data section."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxcens as jc
from jaxcens.cli.app import app

TIMES = np.array([0.4, 0.9, 1.3, 1.3, 2.2, 2.9, 3.7, 4.4, 5.8, 8.1])
PLANS = [{"m": 3}, {"m": 6, "removals": "first"}, {"stop_at": 0.1}]


@pytest.fixture(scope="module")
def found():
    return jc.compare_plans(
        TIMES, "exponential", PLANS, criterion="mean", level=[0.8, 0.9], intervals=["chi-square"]
    )


def command(line):
    return app(line.split(), standalone_mode=False)


def test_estimates_and_ranks_follow_from_the_samples(found):
    totals = [x.time @ (x.failed + x.censored) for x in found.samples[:2]]
    assert totals[0] == pytest.approx(0.4 + 0.9 + 8 * 1.3)
    rows = found.summary.set_index("plan")
    assert rows.query("method == 'mle'").estimate[:3].tolist() == pytest.approx(
        [10 / 31, 3 / totals[0], 6 / totals[1]]
    )
    assert rows.query("level == 0.8").upper["1"] == pytest.approx(stats.gamma(4).ppf(0.9) / totals[0])
    ranking = found.ranking.set_index("plan")
    variances = [total**2 / m**3 for total, m in zip(totals, (3, 6), strict=True)]
    assert ranking.variance[["1", "2"]].tolist() == pytest.approx(variances)
    assert ranking.information["1"] == pytest.approx(totals[0] ** 2 / 3)
    assert ranking.index.tolist() == [*map(str, np.argsort(variances) + 1), "3"]
    assert found.status == "no_failures"
    assert "No rank for plan 3" in found.notes[0]


def test_its_tables_have_each_level_and_status(found):
    table = jc.report(found, "markdown", fragment=True).decode()
    assert "| target | plan | mle | chi-square 80% | chi-square 90% |" in table
    assert "| rate | 3 | no\\_failures |" in table
    assert "Plan 2: 10 units; removals 4, 0\\*5" in table


def test_the_command_saves_samples_that_fit_reads(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("all.csv", TIMES, header="hours", comments="")
    plans = "censor all.csv --m 3 --plan removals=first --plan group_size=2 --seed 4"
    command(f"{plans} --out cut.csv")
    command(f"{plans} --family exponential --json")
    together = json.loads(capsys.readouterr().out)
    alone = jc.fit("cut.csv", "exponential", layout=jc.Layout(where={"plan": "2"}))
    assert alone.sample.censored.tolist() == together["samples"][1]["censored"] == [1, 1, 5]
    assert alone.lifetime.rate == pytest.approx(together["results"][-2]["estimate"])
    for line, message in {
        f"{plans} --out cut.csv": "exists",
        "censor cut.csv --where plan=1 --m 2": "only on complete data",
        "censor all.csv": "Give a plan",
        "censor all.csv --group-size 3": "do not make groups of 3",
        "censor all.csv --m 3 --target mean": "need a family",
    }.items():
        with pytest.raises(jc.InputError, match=message):
            command(line)


def test_the_further_columns_of_a_comparison():
    extra = ["aic", "hqic", "cvm", "estimates"]
    row = jc.compare(TIMES, ["lognormal"], resamples=0, extra=extra).summary.iloc[0]
    mu, sigma = stats.norm.fit(np.log(TIMES))
    life = stats.lognorm(sigma, scale=np.exp(mu))
    deviance = -2 * life.logpdf(TIMES).sum()
    assert [row.aic, row.hqic] == pytest.approx([deviance + 4, deviance + 4 * np.log(np.log(10))])
    assert row.cvm == pytest.approx(stats.cramervonmises(TIMES, life.cdf).statistic)
    assert row.estimates == pytest.approx({"mu": mu, "sigma": sigma})
    assert row.std_errors["mu"] == pytest.approx(sigma / 10**0.5)
    censored = jc.compare(TIMES, ["lognormal"], plan={"n": 12}, resamples=0, extra=["cvm"])
    assert censored.summary.cvm.isna().all()
    assert "cvm needs complete data" in censored.notes[0]
    with pytest.raises(jc.InputError, match="Did you mean 'hqic'"):
        jc.compare(TIMES, extra=["hqc"])


def test_the_total_time_on_test(found):
    _, data, fitted = jc.plot.total_time_on_test(found.complete, Figure().subplots()).lines
    totals = np.minimum(TIMES, np.unique(TIMES)[:, None]).sum(1)
    assert set(np.round(data.get_ydata(), 9)) == set(np.round([0, *totals / 31], 9))
    assert data.get_xdata()[[1, -2]] == pytest.approx([0.1, 0.9])
    assert fitted.get_ydata() == pytest.approx(fitted.get_xdata(), abs=1e-4)
    # Under progressive censoring an exponential's points still lie about the diagonal.
    times = stats.expon.ppf((np.arange(400) + 0.5) / 400)
    cut = jc.compare_plans(times, "exponential", [{"m": 200, "removals": "even"}]).fits[0]
    data = jc.plot.total_time_on_test(cut, Figure().subplots()).lines[1]
    assert data.get_ydata() == pytest.approx(data.get_xdata(), abs=0.08)


def test_a_family_s_curves():
    ax = jc.plot.curves([jc.Weibull(0.5, 1.0), jc.Weibull(3.0, 2.0)], "hazard", 3, Figure().subplots())
    t, hazard = ax.lines[1].get_data()
    assert hazard == pytest.approx(1.5 * (t / 2) ** 2)
    assert (t[-1], ax.lines[0].get_label()) == (3, "shape = 0.5, scale = 1")
    t, density = jc.plot.curves(jc.Normal(-1.0, 2.0), ax=Figure().subplots()).lines[0].get_data()
    assert density == pytest.approx(stats.norm(-1, 2).pdf(t))
    assert t[0] < -4
    with pytest.raises(jc.InputError, match="takes lifetimes"):
        jc.plot.curves(jc.Weibull)


def test_a_page_shows_the_parameters_whatever_the_target():
    page = jc.report(jc.fit(TIMES, "exponential", targets=["mean"]), "html").decode()
    assert f'<td class="stub">rate</td><td align="right">{10 / 31:.5g}</td>' in page
