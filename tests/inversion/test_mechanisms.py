"""Moment tensors: their description, their constraints, their search and their files."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
from obspy.imaging.beachball import MomentTensor, aux_plane, mt2plane

import seistomo as st
from seistomo.inversion.moment_constraints import nearest_allowed
from seistomo.io import read_catalogue, write_catalogue
from seistomo.survey import Mechanism, Source, TimeFunction, double_couple, kagan_angle
from surveys import slow

TRUE, WRONG = double_couple(206, 52, -70, 2.0), double_couple(70, 85, 10, 2.6)


@pytest.mark.parametrize("angles", [(206, 52, -70), (10, 80, 170), (300, 25, 95)])
def test_nodal_planes_are_those_of_obspy(angles):
    moment = double_couple(*angles, 4.5)
    theirs = mt2plane(MomentTensor(moment, 0))
    expected = [theirs.strike, theirs.dip, theirs.rake]
    found = Mechanism.of(moment)
    for planes in ([expected, aux_plane(*expected)], [angles, aux_plane(*angles)]):
        difference = np.subtract(found.planes, sorted(planes, key=lambda each: -each[1]))
        assert (difference + 180) % 360 == pytest.approx(180, abs=1e-3)
    assert (found.magnitude, found.double_couple) == pytest.approx((4.5, 1))


def test_the_parts_of_a_tensor():
    explosion, dipole = Mechanism.of([-1, -1, -1, 0, 0, 0]), Mechanism.of([2, -1, -1, 0, 0, 0])
    assert (explosion.isotropic, dipole.isotropic, dipole.double_couple) == pytest.approx(
        (-1, 0, 0)
    )


def test_kagan_angles():
    assert kagan_angle(TRUE, double_couple(*aux_plane(206, 52, -70), 3)) < 1e-3
    assert kagan_angle(TRUE, double_couple(206, 52, -30, 2)) == pytest.approx(40)
    assert kagan_angle(TRUE, np.negative(TRUE)) == pytest.approx(90)


def test_the_nearest_allowed_tensors_in_the_plain_norm():
    """They have the same axes, and their eigenvalues are the nearest that are allowed."""
    moment, norm = np.array([5.0, 2, -4, 0, 0, 0]), np.diag([1, 1, 1, 2, 2, 2])
    found = [nearest_allowed(each, moment, norm) for each in ("deviatoric", "double-couple")]
    assert found[0] == pytest.approx([4, 1, -5, 0, 0, 0], abs=1e-6)
    assert found[1] == pytest.approx([4.5, 0, -4.5, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("name", ["events.xml", "CMTSOLUTION"])
@pytest.mark.parametrize("earth", ["flat", "sphere"])
def test_a_catalogue_is_read_back_by_us_and_by_obspy(name, earth, tmp_path):
    time, pulse = datetime(2009, 4, 7, 20, 12, 55, 351200, UTC), TimeFunction("triangle", 1.5)
    event = Source("Q1", (4e5, -2e5, 39e3), moment=TRUE, time=time, time_function=pulse)
    write_catalogue(tmp_path / name, [event], (61, 179), earth)
    [found] = read_catalogue(tmp_path / name, (61, 179), earth)
    assert (found.name, found.time, found.time_function) == ("Q1", time, pulse)
    assert found.position == pytest.approx(event.position, abs=2)
    assert found.moment == pytest.approx(TRUE, rel=1e-4)
    [theirs] = obspy.read_events(tmp_path / name)
    assert theirs.magnitudes[0].mag == pytest.approx(2, abs=0.01)
    assert -175 < theirs.origins[0].longitude < -173


def fitted(free, kind, moment=TRUE, velocity=3000.0, gain=1.0):
    """Fit a wrong source, in a model of vs = 3 km/s, to an event 1.5 km deep."""
    axes = {"x": [-5e3, 5e3], "y": [-5e3, 5e3], "depth": [0, 4e3]}
    model = st.Model("elastic", axes, {"vp": 5200, "vs": 3000, "rho": 2600})
    stations = [(4.5e3 * np.cos(a), 4.5e3 * np.sin(a), 0) for a in np.arange(7)]
    source = Source("Q", (0, 300, 1500), moment=moment)

    def solver(source):
        survey = st.Survey([source], stations, st.Wavelet.ricker(0.5), 7.5, 0.1, components="ZRT")
        return st.Solver(survey, 550.0, order=4, workers=1)

    observed = solver(source).forward(model.replace(vs=velocity))
    observed = st.Data.from_array(gain * np.asarray(observed), solver(source).survey)
    start = replace(source, moment=WRONG, position=(0, 300, 900 if "depth" in free else 1500))
    objective = st.Objective(
        solver(start),
        observed,
        misfit=kind,
        parameterisation=st.LogParameterisation([]),
    )
    return st.invert(objective, model, fit_sources=free).sources["Q"]


@pytest.mark.parametrize("constraint", ["deviatoric", *slow("moment", "double-couple")])
def test_only_a_free_tensor_takes_up_an_isotropic_part(constraint):
    moment = np.add(TRUE, 3e11 * np.array([1, 1, 1, 0, 0, 0]))
    source = fitted([constraint], "waveform", tuple(moment))
    found = Mechanism.of(source.moment)
    expected = Mechanism.of(moment).isotropic if constraint == "moment" else 0
    assert found.isotropic == pytest.approx(expected, abs=1e-3)
    assert (found.double_couple > 0.999) == (constraint == "double-couple")
    assert kagan_angle(source.moment, TRUE) < 10


@pytest.mark.slow
def test_a_traveltime_misfit_finds_the_mechanism_and_depth_in_a_wrong_model(measured):
    source = fitted(["double-couple", "depth", "time"], "multitaper", velocity=2850.0)
    assert measured(kagan_angle(source.moment, TRUE)) < 10
    assert Mechanism.of(source.moment).magnitude == pytest.approx(2, abs=0.1)
    assert source.position == pytest.approx((0, 300, 1500), abs=250)


@pytest.mark.slow
def test_recordings_of_unknown_units_leave_the_magnitude_alone():
    source = fitted(["deviatoric", "fixed-magnitude"], "multitaper", gain=1e5)
    assert kagan_angle(source.moment, TRUE) < 5
    assert Mechanism.of(source.moment).magnitude == pytest.approx(2.6)


@pytest.mark.parametrize(
    ("free", "message"),
    [(["moment", "deviatoric"], "Keep one of them"), (["fixed-magnitude"], "needs one of")],
)
def test_constraints_that_conflict_are_refused(line, free, message, capsys):
    assert line.observe().run("invert", f"inversion.sources={free}") == 2
    assert message in capsys.readouterr().err
