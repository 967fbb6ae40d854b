import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cranopt import InputError, plots
from cranopt.plots import canvas
from cranopt.plots.sweeps import mean_traces

WATTS = {10: [100, 110, 130, 90], 20: [200, 240, None, 220], 30: [None, None, None, 900]}


def table(**labels):
    rows = [
        {**labels, "rate_mbps": rate, "drop": drop, "total_power_w": total}
        | {"status": "feasible" if total else "infeasible"}
        for rate, totals in WATTS.items()
        for drop, total in enumerate(totals)
    ]
    return pd.DataFrame(rows)


def bars(axes):
    return {s[0, 0]: s[:, 1] for c in axes.collections for s in c.get_segments() if len(s) == 2}


def test_means_shares_and_intervals_match_scipy():
    above, below = plots.sweep(table()).axes
    joined, hollow = above.lines
    np.testing.assert_allclose(joined.get_ydata(), [107.5, 220, np.nan])
    np.testing.assert_allclose(hollow.get_xydata(), [[30, 900]])
    np.testing.assert_allclose(below.lines[0].get_ydata(), [1, 0.75, 0.25])
    for rate, totals in WATTS.items():
        found = [total for total in totals if total]
        wilson = stats.binomtest(len(found), 4).proportion_ci(method="wilson")
        np.testing.assert_allclose(bars(below)[rate], wilson)
        if len(found) > 1:
            student = stats.ttest_1samp(found, 0).confidence_interval()
            np.testing.assert_allclose(bars(above)[rate], student)


def test_other_settings_get_lines_and_their_names_stay_text(tmp_path):
    names = ["_first", r"$\nonsense{$"]
    results = pd.concat([table(strategy=name) for name in names])
    figure = plots.sweep(results)
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == names
    canvas.save(figure, tmp_path / "lines.png")
    canvas.save(plots.sweep(results, x="strategy", panels="rate_mbps"), tmp_path / "ticks.pdf")


def test_a_setting_that_is_none_keeps_its_rows():
    results = pd.concat([table(cluster_size=size) for size in (4, np.nan)])
    above = plots.sweep(results[results.rate_mbps == 10]).axes[0]
    np.testing.assert_allclose(above.lines[0].get_ydata(), [107.5, 107.5])


def test_errors_are_counted_on_the_figure(tmp_path):
    figure = plots.sweep(table().assign(status="error", total_power_w=np.nan))
    assert figure.get_suptitle().endswith("not feasible: 12")
    canvas.save(figure, tmp_path / "empty.png")


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="did you mean 'total_power_w'"):
        plots.sweep(table(), "total_power")
    with pytest.raises(InputError, match="did you mean 'rate_mbps'"):
        plots.sweep(table(), x="rate_mbs")
    with pytest.raises(InputError, match="rows of a study"):
        plots.sweep(table()[:0])
    with pytest.raises(InputError, match="too many"):
        plots.sweep(pd.concat([table(effort=effort) for effort in range(40)]))


def test_converged_runs_stay_in_the_mean_trace():
    keys = {"users_per_cell": 1, "rate_mbps": 20, "strategy": "compression", "method": "mm"}
    asked = pd.DataFrame([keys | {"drop": drop} for drop in range(3)])
    traces = asked[:2].assign(objectives=[[8.0, 4.0], [10.0, 8.0, 6.0]])
    (line,) = mean_traces(asked, traces, "objectives").axes[0].lines
    assert list(line.get_ydata()) == [9, 6, 5]
    assert "2 of 3 drops feasible" in line.get_label()
    assert "0 of 3" in mean_traces(asked, pd.DataFrame(), "objectives").axes[0].lines[0].get_label()


def test_joined_studies_are_not_averaged_together():
    with pytest.raises(InputError, match="same settings and drop"):
        plots.sweep(pd.concat([table(), table()]))


def test_the_legend_explains_hollow_points_only_if_there_are_some():
    results = table(strategy="one")
    assert "under half" in plots.sweep(results).legends[0].get_texts()[-1].get_text()
    assert not plots.sweep(results[results.rate_mbps < 30]).legends


def test_a_strategy_keeps_its_colour_whichever_others_are_drawn():
    def colours(names):
        rows = [(rate, name, 0, "feasible", 1.0) for rate in (1, 2) for name in names]
        columns = ["rate_mbps", "strategy", "drop", "status", "total_power_w"]
        handles = plots.sweep(pd.DataFrame(rows, columns=columns)).legends[0].legend_handles
        return {name: line.get_color() for name, line in zip(names, handles, strict=True)}

    every = colours(["data-sharing", "single-bs", "hybrid", "multivariate-compression"])
    assert len(set(every.values())) == 4
    assert colours(["multivariate-compression", "hybrid"]).items() <= every.items()
