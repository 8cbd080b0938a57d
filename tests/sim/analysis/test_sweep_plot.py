import io

import numpy as np
import pytest

from echoless.sim.analysis.sweep import Point
from echoless.sim.analysis.sweep_plot import sweep_figure


def drawn(points, x=None):
    figure = sweep_figure(points, x, "predicted_evm_db", -20.0)
    figure.savefig(io.BytesIO(), dpi=20)
    return figure.axes[0]


@pytest.mark.parametrize(
    ("values", "scale", "places", "label"),
    [
        (["16", "12", "14"], "linear", [12, 14, 16], "key"),
        (["1dB", "10dB", "60dB"], "linear", [1, 10, 60], "key (dB)"),
        (["1e-09", "1e-08", "1e-07"], "log", [1e-9, 1e-8, 1e-7], "key"),
        (["0Hz", "1Hz", "10Hz", "100Hz"], "symlog", [0, 1, 10, 100], "key (Hz)"),
        (["500Hz", "1kHz"], "linear", [0, 1], "key"),
        (["qpsk", r"$\frac$"], "linear", [0, 1], "key"),
    ],
)
def test_the_axis_suits_the_values(values, scale, places, label):
    axes = drawn([Point({"key": value}, {"predicted_evm_db": -30}, "") for value in values])
    assert (axes.get_xscale(), axes.get_xlabel()) == (scale, label)
    assert list(axes.lines[0].get_xdata()) == places


def test_each_value_of_the_second_key_has_its_line_with_a_gap_where_it_failed():
    points = [
        Point({"a": str(a), "b": str(b)}, {"echo_db": 10 * a, "predicted_evm_db": a - b}, "")
        for a in (1, 2, 3)
        for b in (40, 50)
    ]
    points[3] = Point(points[3].settings, {}, "failed")
    lines = {line.get_label(): line.get_xydata() for line in drawn(points, "echo_db").lines}
    np.testing.assert_equal(lines["40"], [[10, -39], [20, -38], [30, -37]])
    np.testing.assert_equal(lines["50"], [[10, -49], [np.nan, np.nan], [30, -47]])
