"""Recover a layer's radial anisotropy from Rayleigh and Love waves.

Usage: python benchmarks/radial_anisotropy.py [line] [area]

The start is isotropic. In the true layer, vsv is 3% lower than the start's, and vsh is 5% above
vsv. On a line, Rayleigh waves first give vsv, and Love waves then give vsh. Over an area, one 3-D
inversion fits both. The data are made on a finer grid, and have 5% of noise.
"""

import sys

import numpy as np

import seistomo as st

TOP, BOTTOM = 8.0, 24.0
DEPTH = np.arange(0, 61, 2.0)
LAYER = (DEPTH >= TOP) & (DEPTH <= BOTTOM)
STAGES = [st.Stage((0, high), 15) for high in (10, 18)]


def models(physics: str, **lateral: np.ndarray) -> tuple[st.Model, st.Model]:
    """Return the start and the truth."""
    vs = 250 + 5 * DEPTH
    values = {"vp": 1.9 * vs, "vsv": vs, "vsh": vs, "rho": 1900}
    start = st.Model(physics, {**lateral, "depth": DEPTH}, values)
    vsv = vs * (1 - 0.03 * LAYER)
    return start, start.replace(vsv=vsv, vsh=vsv * (1 + 0.05 * LAYER))


def inverted(start: st.Model, truth: st.Model, survey: st.Survey, names: list[str]) -> st.Model:
    """Simulate noisy data, and invert them for some parameters."""
    with st.Solver(survey, accuracy=0.02) as solver:
        traces = np.asarray(solver.forward(truth))
        noise = np.random.default_rng(0).standard_normal(traces.shape)
        observed = st.Data.from_array(traces + 0.05 * traces.std(-1, keepdims=True) * noise, survey)
    with st.Solver(survey) as solver:
        unknowns = st.LogParameterisation(names)
        objective = st.Objective(
            solver,
            observed,
            start,
            parameterisation=unknowns,
            misfit=st.MisfitSettings(normalise="station"),
        )
        return st.invert(objective, stages=STAGES).model


def report(name: str, model: st.Model) -> None:
    """Print the mean anisotropy in the layer and outside it, under the middle of the survey."""
    middle = tuple(slice(size // 4, size - size // 4) for size in model.shape[:-1])
    percent = (100 * (model["vsh"] / model["vsv"] - 1))[middle].reshape(-1, len(DEPTH)).mean(axis=0)
    print(
        f"{name}: vsh is {percent[LAYER].mean():.2f}% above vsv in the layer (5% in the truth, 0 "
        f"at the start), and {percent[~LAYER].mean():.2f}% outside it",
        flush=True,
    )


def line() -> None:
    stations, found = [(x, 0.0) for x in np.arange(3, 240, 6.0)], {}
    for physics, force, name in ("elastic", (0, 0, -1), "vsv"), ("sh", (0, 1, 0), "vsh"):
        start, truth = models(physics, x=np.arange(0, 241, 4.0))
        sources = [st.Source(f"S{x}", (x, 0), force) for x in range(0, 241, 48)]
        survey = st.Survey(sources, stations, st.Wavelet.ricker(9), 1.2, 0.004)
        model = inverted(start.replace(**found), truth, survey, [name])
        found[name] = model[name]
    report("line", model)


def area() -> None:
    start, truth = models("elastic", x=np.arange(0, 161, 8.0), y=np.arange(0, 41, 8.0))
    stations = [(x, y, 0.0) for x in np.arange(4, 160, 8.0) for y in (8.0, 32.0)]
    sources = [st.Source(f"S{x}", (x, 20, 0), (0, 1, -1)) for x in (0, 80, 160)]
    survey = st.Survey(sources, stations, st.Wavelet.ricker(7), 0.95, 0.004)
    report("area", inverted(start, truth, survey, ["vsv", "vsh"]))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["line", "area"]:
        {"line": line, "area": area}[part]()
