"""The command `dispersion`, which writes the picked curves and draws a model's modes over them."""

import csv
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from seistomo._app.build.builder import Builder
from seistomo._app.build.dispersion import PickedImage
from seistomo._base.files import replacing, set_aside_stale
from seistomo.dispersion import DispersionCurve, LayeredModel, PhaseVelocityImage
from seistomo.model.model import Model, anisotropy, extents
from seistomo.plot.dispersion import display_limits, plot_dispersion_curves, plot_dispersion_images
from seistomo.plot.figures import write_figure
from seistomo.plot.gathers import every_nth

_log = logging.getLogger(__name__)

_MOST_OVERVIEW_IMAGES = 12
"""The most images in dispersion.png. Every image has its own picture as well."""


def write_dispersion(builder: Builder, picked: Sequence[PickedImage], out: Path) -> dict[str, Any]:
    """Write the curves and their pictures, and return their part of summary.json."""
    images, curves = [image for image, _ in picked], [curve for _, curve in picked]
    model, origin = _model_to_compare(builder, out)
    modes = [_modal_curves(model, image, builder.config.dispersion.modes) for image in images]
    predicted = list(map(_fundamental_at_picks, images, curves, modes))
    _write_table(out / "dispersion.csv", curves, predicted)

    description = "the inverted model (model.h5)" if origin == "inverted" else "the config's model"
    title = f"Phase-velocity images, with the modes of {description}"
    if all(each is None for each in modes):
        title = "Phase-velocity images"
        if builder.config.dispersion.modes:
            _log.info(f"No modes are drawn, because {description} does not carry these waves.")
    _write_pictures(out, builder, picked, modes, title)

    points, rms = sum(map(len, curves)), _relative_rms(curves, predicted)
    if not points:
        _log.warning(
            "No image has a ridge that is clear enough to pick. Check the positions, and try a "
            "greater dispersion.length."
        )
    else:
        _log.info(
            f"{points} points were picked, in {sum(map(bool, curves))} of {len(curves)} images."
        )
    if rms is not None:
        _log.info(f"The fundamental mode of {description} misses them by {rms:.1%} RMS.")
    _log.info(f"Wrote {out / 'dispersion.csv'}. Look at {out / 'dispersion.png'}.")
    windows = [
        {
            "wave": image.wave,
            "position": list(image.position),
            "aperture": image.aperture,
            "points": len(curve),
            "relative_rms": _relative_rms([curve], [velocities]),
        }
        for image, curve, velocities in zip(images, curves, predicted, strict=True)
    ]
    return {"model": origin, "points": points, "relative_rms": rms, "images": windows}


def _model_to_compare(builder: Builder, out: Path) -> tuple[Model, str]:
    """Return the folder's model and "inverted", or else the config's model and "config"."""
    if (file := out / "model.h5").exists():
        if len((model := Model.read(file)).shape) == builder.survey_config.dimensions:
            return model, "inverted"
        _log.warning(f"{file} is {len(model.shape)}-D and the config is not, so it is not used.")
    return builder.model(), "config"


def _modal_curves(model: Model, image: PhaseVelocityImage, count: int) -> np.ndarray | None:
    """Return [mode, frequency] for the profile under an image, or None if it has no such waves."""
    needed = {"vs"} if image.wave == "love" else {"vp", "vs"}
    if not (count and model.free_surface and needed <= set(model.parameters) and model["vs"].any()):
        return None
    if anisotropy(model):  # The modal solver is isotropic.
        return None
    position = np.clip(image.position, *np.transpose(extents(model)[:-1]))
    layers = LayeredModel.from_model(model, *position)
    return layers.phase_velocity(image.frequencies, image.wave, np.arange(count))


def _fundamental_at_picks(
    image: PhaseVelocityImage, curve: DispersionCurve, modes: np.ndarray | None
) -> np.ndarray:
    """Return the fundamental mode's velocity at each of a curve's points, or NaN if it has none."""
    if modes is None:
        return np.full(len(curve), np.nan)
    return modes[0, np.searchsorted(image.frequencies, curve.frequencies)]


def _relative_rms(
    curves: Sequence[DispersionCurve], predicted: Sequence[np.ndarray]
) -> float | None:
    """Return the RMS of predicted / picked - 1, over the points that have a prediction."""
    errors = np.concatenate(predicted) / np.concatenate([each.velocities for each in curves]) - 1
    return float(np.sqrt(np.nanmean(errors**2))) if np.isfinite(errors).any() else None


def _write_table(
    file: Path, curves: Sequence[DispersionCurve], predicted: Sequence[np.ndarray]
) -> None:
    """Write a row for each picked point. The model's velocity is left empty where it has none."""
    axes = "xy"[: len(curves[0].position)]
    columns = ["frequency", "phase_velocity", "uncertainty", "wavelength", "model_velocity"]
    with replacing(file) as temporary, temporary.open("w", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*axes, "wave", *columns])
        for curve, modelled in zip(curves, predicted, strict=True):
            position = [round(each, 3) for each in curve.position]
            picked = curve.frequencies, curve.velocities, curve.uncertainties, curve.wavelengths
            for row in zip(*picked, modelled, strict=True):
                numbers = ["" if np.isnan(each) else f"{each:.6g}" for each in row]
                writer.writerow([*position, curve.wave, *numbers])


def _write_pictures(
    out: Path,
    builder: Builder,
    picked: Sequence[PickedImage],
    modes: Sequence[np.ndarray | None],
    title: str,
) -> None:
    """Draw some images in dispersion.png, each image in its own file, and all the curves."""
    images, curves = [image for image, _ in picked], [curve for _, curve in picked]
    section, (band, velocities) = builder.config.dispersion, display_limits(images, curves)
    limits = section.band or band, section.velocities or velocities
    pictures = {
        f"dispersion/image-{i + 1:03}-{each.wave}.png": [i] for i, each in enumerate(images)
    }
    pictures["dispersion.png"] = every_nth(np.arange(len(images)), _MOST_OVERVIEW_IMAGES).tolist()
    set_aside_stale(out, "dispersion/image-*.png", pictures)
    for name, shown in pictures.items():
        figure = plot_dispersion_images(
            [images[i] for i in shown],
            [curves[i] for i in shown],
            [modes[i] for i in shown],
            title=title,
            limits=limits,
            figure=Figure(),
        )
        write_figure(out / name, figure)
    if any(map(len, curves)):
        write_figure(out / "dispersion-curves.png", plot_dispersion_curves(curves, figure=Figure()))
    else:
        set_aside_stale(out, "dispersion-curves.png", ())
