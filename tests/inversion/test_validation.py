"""Validation sources, which are held out in the listed stages and fitted in an added last one."""

import re
from dataclasses import replace

import numpy as np
import pytest

import seistomo as st
from in_memory import START, TRUE, small_solver

STAGES = [st.Stage((0, 15), 1), st.Stage((0, 30), 2)]
CONFIG = "inversion.stages=[{band=[0,12],iterations=1}]", "inversion.validation=S2"


@pytest.fixture(scope="module")
def objective():
    with small_solver(workers=1) as solver:
        yield st.Objective(solver, solver.forward(TRUE), START)


def with_changed_source(objective, name):
    gathers = [
        replace(each, traces=0.5 * each.traces) if each.source.name == name else each
        for each in objective.observed.gathers
    ]
    return replace(objective, observed=replace(objective.observed, gathers=gathers))


def test_they_are_held_out_in_the_listed_stages_and_fitted_in_one_more(objective):
    held = st.invert(replace(objective, holdout=["S2"]), stages=STAGES)
    result = st.invert(objective, stages=STAGES, validation=["S2"])
    added, last = result.history[len(held.history) :], held.history[-1]
    assert result.history[: len(held.history)] == held.history
    assert [(each.stage, each.iteration) for each in added] == [(3, n) for n in range(4)]
    assert {each.held_out_correlation for each in added} == {None}
    assert added[0].misfit == pytest.approx(last.misfit + last.held_out_misfit, rel=1e-9)
    assert added[-1].misfit < added[0].misfit
    score = result.validation
    assert (score.after_stage, list(score.correlations)) == (2, ["S2"])
    assert score.misfit == pytest.approx(last.held_out_misfit, rel=1e-9)
    assert score.correlation == pytest.approx(last.held_out_correlation, rel=1e-9)


def test_a_source_that_is_also_in_holdout_is_never_fitted(objective):
    def run(each):
        each = replace(each, holdout=["S1"])
        return st.invert(each, iterations=1, validation=["S1", "S2"], validation_iterations=1)

    result = run(objective)
    assert list(result.validation.correlations) == ["S2"]
    assert result.history[-1].held_out_correlation is not None
    for name, is_fitted in ("S1", False), ("S2", True):
        other = run(with_changed_source(objective, name))
        assert np.array_equal(other.model["vp"], result.model["vp"]) != is_fitted


@pytest.mark.parametrize(
    "options",
    [
        {"iterations": 0},
        {"iterations": 0, "validation_iterations": 5},
        {"iterations": 1, "validation_iterations": 0},
    ],
)
def test_without_iterations_no_stage_is_added(options, objective):
    result = st.invert(objective, validation="S2", **options)
    assert (result.history[-1].stage, result.validation) == (1, None)
    assert result.history[-1].held_out_correlation is not None


def test_a_run_resumes_before_and_within_the_added_stage(objective, tmp_path):
    def run(stop_at=None, out=tmp_path):
        def stop(line, model):
            seen.append(line)
            if (line.stage, line.iteration) == stop_at:
                raise StopIteration

        return st.invert(objective, stages=STAGES, validation=["S2"], callback=stop, out=out)

    seen = []
    assert run((2, 2)).validation is None
    run((3, 1))
    resumed = run()
    assert seen == resumed.history
    whole = run(out=None)
    assert (resumed.history, resumed.validation) == (whole.history, whole.validation)
    np.testing.assert_array_equal(resumed.model["vp"], whole.model["vp"])

    held = st.invert(replace(objective, holdout=["S2"]), stages=STAGES, out=tmp_path)
    assert (held.history[-1].stage, (tmp_path / "earlier-1").exists()) == (2, True)


def test_the_added_stage_keeps_the_weight_that_the_held_out_rule_selects(objective):
    objective = replace(objective, regularisation=st.Prior("h1"))
    options = {"iterations": 1, "weight_rule": "held-out", "weights": [1e4, 300, 10]}
    held = st.invert(replace(objective, holdout=["S2"]), **options)
    result = st.invert(objective, validation=["S2"], validation_iterations=1, **options)
    assert result.history[:-2] == held.history
    ends = [each.held_out_misfit for each in held.history if each.iteration == 1]
    assert result.validation.misfit == pytest.approx(min(ends), rel=1e-9)


@pytest.mark.usefixtures("no_report_images")
def test_the_commands_say_that_the_score_is_from_before_the_last_stage(
    line, capsys, no_report_images
):
    line.observe()
    assert line.run("check", *CONFIG) == 0
    assert "validation" in line.summary()["forecast"][1]["name"]
    assert line.run("invert", *CONFIG, "inversion.holdout=S3") == 0
    assert "Before the validation sources (S2) are fitted" in capsys.readouterr().err
    score = line.summary()["validation"]
    assert (score["after_stage"], "before the last stage" in score["note"]) == (1, True)
    page = (line.folder / "out/report.html").read_text()
    assert f'<td class="validation">{score["correlation"]:.3f}' in page
    assert set(re.findall(r"(S\d) (?:<span[^>]*>)?\(held out\)", page)) == {"S3"}


def test_assess_uses_the_validation_sources(line):
    settings = {"inversion.stages": [{"band": [0, 12]}], "assess.probes": 2}
    every, validated, held = (
        line.observe().load(settings | each).assess().std["vs"]
        for each in ({}, {"inversion.validation": "S2"}, {"inversion.holdout": "S2"})
    )
    np.testing.assert_allclose(validated, every, rtol=1e-4)
    assert not np.allclose(held, every, rtol=1e-2)


def test_a_misspelt_name_is_refused(objective, line, capsys, no_report_images):
    with pytest.raises(st.InputError, match="`validation` names S4"):
        st.invert(objective, validation=["S4"])
    assert line.observe().run("invert", "inversion.validation=S4") == 2
    assert "inversion.validation names S4" in capsys.readouterr().err
