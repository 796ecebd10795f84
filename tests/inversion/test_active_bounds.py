"""Reporting a model that has ended on a bound."""

import numpy as np
import pytest

import seistomo as st
from seistomo.inversion import BoundFractions, FixedAbove
from seistomo.inversion.active_bounds import bound_warnings, fractions_on_bounds
from seistomo.inversion.mask import MaskedParameterisation


def elastic_unknowns(*arguments):
    """Return unknowns that are free at 10 x 10 samples, under a fixed top."""
    axes = {"x": np.arange(10.0), "depth": np.arange(15.0)}
    start = st.Model("elastic", axes, {"vp": 600, "vs": 200, "rho": 1800, "qp": 20, "qs": 20})
    return MaskedParameterisation(st.LogParameterisation(*arguments), start, FixedAbove(5))


def test_the_fractions_count_the_free_samples_on_each_bound():
    bounds = {"vp": (400, 700), "vs": (0, 900)}
    unknowns = elastic_unknowns(["vp", "vs", "qs"], bounds, (1.5, 6))
    x = unknowns.initial.copy()
    x[:, :, :5] = 5  # These samples are fixed.
    x[0, :3], x[0, 3, -2:] = 1, -1
    x[1, 4], x[1, 5] = np.log(2.2), np.log(1.5)  # Only the first would take vp / vs under 1.5.
    x[2, :5] = 3
    fractions = fractions_on_bounds(unknowns, x)
    assert fractions == {
        "vp": BoundFractions(0.02, 0.3),
        "vs": BoundFractions(0, 0),
        "qs": BoundFractions(0, 0.5),
        "vp_over_vs": BoundFractions(0.1, 0),
    }
    vp, qs, ratio = bound_warnings(unknowns, fractions)
    assert "30% of the free samples, vp has ended on its upper bound (700 m/s)" in vp
    assert "Set `bounds['qs']`" in qs
    assert "lower bound (1.5)" in ratio


def test_a_start_between_narrow_bounds_is_on_neither():
    unknowns = elastic_unknowns(["vp"], {"vp": (595, 605)})
    assert fractions_on_bounds(unknowns, unknowns.initial)["vp"] == BoundFractions(0, 0)


@pytest.mark.usefixtures("no_report_images")
def test_invert_warns_of_a_bound_that_excludes_the_truth(line, capsys, no_report_images):
    settings = "inversion.stages=[{band=[0,12],iterations=4}]", "inversion.bounds.vs=[150,201]"
    assert line.observe().run("invert", *settings) == 0
    fractions = line.summary()["on_bounds"]["vs"]
    assert (fractions["lower"], fractions["upper"] > 0.3) == (0, True)
    for text in capsys.readouterr().err, (line.folder / "out/report.html").read_text():
        assert "upper bound (201 m/s)" in text
        assert "Widen inversion.bounds.vs" in text
