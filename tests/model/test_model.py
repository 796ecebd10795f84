"""Models are made from arrays, survive files and xarray, and refuse bad input with the cause."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray

from seistomo import InputError, Model, Topography
from seistomo.model.regridding import averaged, regular
from seistomo.model.topography import elevations_at, slopes_on

LAYERED = Model(
    "sh", {"x": [0, 100], "depth": [0, 5, 5, 30]}, {"vs": [150, 150, 400, 400], "rho": 1800}
)
GRID = np.full((4, 3), 1500.0)


def full_model(dimensions, random):
    """Return a model in which every optional attribute differs from its default."""
    shape = (5, 4, 3) if dimensions == 3 else (5, 3)
    vs = random.uniform(900, 1100, shape)
    options = {"origin": -20, "free_surface": False, "q_frequency": 12.5}
    model = Model.from_arrays("elastic", 10, vp=2 * vs, vs=vs, rho=2000, qp=80, qs=40, **options)
    lateral = dict.fromkeys("xy"[: dimensions - 1], np.array([-30.0, 0, 45]))
    hills = Topography(lateral, random.uniform(600, 610, (3,) * len(lateral)))
    return replace(model, topography=hills, centre=(46.5, -7.25))


def assert_same(found, expected):
    for name in "physics", "free_surface", "centre", "q_frequency", "coordinates", "parameters":
        np.testing.assert_equal(getattr(found, name), getattr(expected, name))
    np.testing.assert_equal(
        *(vars(each.topography) if each.topography else {} for each in (found, expected))
    )


def test_from_arrays_places_the_samples_and_broadcasts_numbers_and_profiles():
    model = Model.from_arrays(
        "elastic", (10, 20, 5), origin=(100, -20, 0), vp=np.ones((2, 3, 4)), vs=[1, 2, 3, 4], rho=7
    )
    expected = {"x": [100, 110], "y": [-20, 0, 20], "depth": [0, 5, 10, 15]}
    assert {axis: values.tolist() for axis, values in model.coordinates.items()} == expected
    assert model["vs"][1, 2].tolist() == [1, 2, 3, 4]
    assert model["rho"].shape == model.shape == (2, 3, 4)


def test_an_acoustic_model_has_the_density_of_water_by_default():
    assert (Model.from_arrays("acoustic", 10, vp=GRID)["rho"] == 1000).all()


def test_a_model_never_changes():
    vp = GRID.copy()
    model = Model.from_arrays("acoustic", 10, vp=vp)
    vp[:] = 0
    assert (model.replace(vp=1600)["vp"] == 1600).all()
    assert (model["vp"] == 1500).all()
    with pytest.raises(ValueError, match="read-only"):
        model["vp"][0, 0] = 0


def test_the_repr_gives_the_grid_and_no_arrays(random):
    assert repr(full_model(2, random)) == (
        "<Model: elastic, 5 x 3 samples of vp, vs, rho, qp, qs; x -20 to 20 m, depth -20 to 0 m, "
        "with topography>"
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_model_survives_xarray_and_its_file(tmp_path, random, dimensions):
    model = full_model(dimensions, random)
    assert_same(Model.from_xarray(model.to_xarray()), model)
    model.save(tmp_path / "model.h5")
    assert_same(Model.read(tmp_path / "model.h5"), model)
    with xarray.open_dataset(tmp_path / "model.h5") as dataset:
        assert_same(Model.from_xarray(dataset), model)


def test_a_dataset_is_labelled_and_is_a_copy():
    dataset = LAYERED.to_xarray()
    assert (dataset.vs.dims, dataset.vs.units, dataset.depth.units) == (("x", "depth"), "m/s", "m")
    dataset.vs.values[:] = 0
    assert LAYERED["vs"].min() == 150


def test_a_dataset_may_be_transposed_unsorted_and_lack_dimensions():
    dataset = xarray.Dataset(
        {
            "vs": (("depth", "x"), [[130, 110, 120], [230, 210, 220]], {"units": "m s^-1"}),
            "rho": ("depth", [1700, 1900], {"units": "kg m-3"}),
            "elevation": ("x", [3, 1, 2]),
        },
        {"x": [30, 10, 20], "depth": [0, 8]},
    )
    model = Model.from_xarray(dataset, "sh", free_surface=False)
    assert model["vs"].tolist() == [[110, 210], [120, 220], [130, 230]]
    assert model["rho"].tolist() == [[1700, 1900]] * 3
    assert model.topography.elevation.tolist() == [1, 2, 3]
    assert not model.free_surface


def test_descending_depths_keep_the_sides_of_an_interface():
    upward = LAYERED.to_xarray().isel(depth=slice(None, None, -1))
    assert_same(Model.from_xarray(upward), LAYERED)


def test_averaging_keeps_the_depth_of_an_interface():
    """The integral over depth is 5 * 150 + 25 * 400, wherever the samples fall."""
    gridded = averaged(LAYERED, regular(LAYERED, 3.75))
    integral = np.trapezoid(gridded["vs"][0], gridded.coordinates["depth"])
    assert integral == pytest.approx(10750, abs=250 * 3.75 / 32)  # a cell has 16 points


def test_topography_is_linear_between_its_samples_and_constant_beyond_them():
    hill = Topography({"x": [0, 40, 100]}, [10, 30, 0])
    assert elevations_at(hill, np.c_[[-5, 10, 70, 150]]) == pytest.approx([10, 15, 15, 0])
    assert slopes_on(hill, {"x": np.array([20, 40, 70])}, "x", 4) == pytest.approx([0.5, 0, -0.5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Model.from_arrays("viscous", 10, vp=GRID), "viscous.*acoustic"),
        (lambda: Model.from_arrays("acoustic", 10, vp=1500), "2-D or 3-D grid"),
        (lambda: Model.from_arrays("acoustic", (1, 2, 3), vp=GRID), "`sampling`.*one number or 2"),
        (lambda: Model.from_arrays("acoustic", -10, vp=GRID), "`sampling` is -10"),
        (lambda: Model.from_arrays("acoustic", 10, vp=GRID, rho=GRID.T), r"`rho` has shape \(3, 4"),
        (lambda: Model.from_arrays("acoustic", 10, vp=GRID, rh0=1), "Did you mean rho"),
        (lambda: Model.from_arrays("acoustic", 10, vp=GRID, q_frequency=0), "`q_frequency` is 0"),
        (lambda: Model.from_arrays("elastic", 10, vp=GRID), "needs rho, vs"),
        (lambda: Model.from_arrays("elastic", 10, vp=GRID, vs=1, rho=1, qs=9), "needs qp"),
        (lambda: Model.from_arrays("sh", 10, vs=np.ones((2, 2, 2)), rho=1), "only in 2-D"),
        (lambda: LAYERED.replace(vs="fast"), "`vs` is not numeric"),
        (lambda: replace(LAYERED, coordinates={"x": [0, 1], "z": [0, 1]}), "has x, z"),
        (lambda: replace(LAYERED, coordinates={"x": [1, 0], "depth": [0, 1]}), "along x"),
        (lambda: replace(LAYERED, coordinates={"x": [0, 1], "depth": [0, np.nan]}), "along depth"),
        (
            lambda: replace(LAYERED, topography=Topography({"x": [0, 1], "y": [0, 1]}, np.eye(2))),
            "`topography` is given along x, y",
        ),
        (lambda: Topography({"y": [0, 1]}, [0, 0]), "`coordinates` has y"),
        (lambda: Topography({"x": [0, 0]}, [0, 0]), "strictly ascending"),
        (lambda: Topography({"x": [0, 1]}, [0, 0, 0]), r"`elevation` has shape \(3,\)"),
        (lambda: Topography({"x": [0, 1]}, [0, np.nan]), "not finite"),
        (lambda: LAYERED.plot("vp"), "`parameter` is 'vp'"),
        (lambda: LAYERED.export("model.txt"), r"model\.txt.*\.vtk"),
        (lambda: LAYERED.export("model.dxf", "vp"), "the model has no vp"),
        (lambda: LAYERED.export("model.sgy"), "vs, rho, shear_modulus as `parameter`"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(depth="z"), "needs x and depth"),
        (lambda d: d.assign(vs=d.vs.assign_attrs(units="km/s")), "vs is in km/s"),
        (lambda d: d.assign_coords(x=d.x.assign_attrs(units="ft")), "x is in ft"),
        (lambda d: d.assign(vs=d.vs.expand_dims(year=2)), "varies along year"),
        (lambda d: d.drop_attrs(), "Give `physics`"),
        (lambda d: d.drop_vars("rho"), "needs rho"),
    ],
)
def test_a_bad_dataset_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        Model.from_xarray(change(LAYERED.to_xarray()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.pop("physics"), "what physics"),
        (lambda file: file.pop("depth"), "lacks the dataset x or depth"),
        (lambda file: file["vs"].attrs.update(units="km/s"), "vs is in km/s"),
    ],
)
def test_a_bad_model_file_is_refused_by_name(tmp_path, change, message):
    LAYERED.save(path := tmp_path / "model.h5")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(InputError, match=rf"model\.h5.*{message}"):
        Model.read(path)


def test_a_missing_model_file_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"absent\.h5 cannot be read"):
        Model.read(tmp_path / "absent.h5")


def test_no_variable_of_a_dataset_is_dropped_silently(caplog):
    dataset = Model.from_arrays("acoustic", 10.0, vp=np.full((3, 2), 1500.0)).to_xarray()
    model = Model.from_xarray(dataset.assign(Qp=50.0, porosity=0.2))
    assert (model["qp"] == 50).all()
    assert "porosity is not used" in caplog.text
    with pytest.raises(InputError, match="both vp and Vp"):
        Model.from_xarray(dataset.assign(Vp=1600.0))
