"""The demo: a phantom loses contrast to a denoiser, and a refit gives it back."""

from pathlib import Path

import numpy as np

from clearhub import io
from clearhub.api.functions import refit
from clearhub.errors import InputError
from clearhub.jobs.staging import staging
from clearhub.notices import collect_warnings, worded
from clearhub.settings import Settings

_SIGMA = 20.0
# The row of the phantom that crosses its three smallest spots, and the part of it to plot.
_ROW, _COLUMNS = 321, slice(160, 240)
_SPOTS = slice(305, 337), slice(168, 226)
_COLOURS = {"noisy": "#b0b0b0", "denoised": "#d55e00", "refitted": "#0072b2"}


def demonstrate(folder: Path, denoiser: str | None, *, overwrite: bool) -> list[str]:
    """Write the demo's files, and return the lines to print."""
    from skimage.data import shepp_logan_phantom

    # The phantom's inner spots differ by a tenth of its range: spread them to 50 grey levels.
    clean = np.interp(
        shepp_logan_phantom(), [0, 0.1, 0.2, 0.3, 0.4, 1], [30, 60, 90, 140, 190, 230]
    )
    noisy = (clean + _SIGMA * np.random.default_rng(0).standard_normal(clean.shape)).astype("f4")
    with collect_warnings() as warnings:
        result = refit(noisy, denoiser, sigma=_SIGMA) if denoiser else refit(noisy)
    images = {"noisy": noisy, "denoised": result.estimate, "refitted": result.refit}
    kept = {name: _contrast(image, clean) for name, image in images.items()}

    picture = folder / "demo.png"
    io.remove_leftovers(picture)
    with staging(picture) as stage:
        for name, image in images.items():
            io.write(stage / f"{name}.tif", image)
        _draw(stage / picture.name, clean, images, kept)
        for file in stage.iterdir():  # Running the demo twice loses nothing, so it is allowed.
            old = folder / file.name
            if not overwrite and old.is_file() and old.read_bytes() != file.read_bytes():
                raise InputError(f"{old} exists. Use --overwrite, or choose another folder.")
    how = f"the paper's refit, rho = {result.rho:.2f}" if denoiser else "guided, with no options"
    named = "-d NAME " if denoiser else ""
    return [
        f"The Shepp-Logan phantom with noise of sigma {_SIGMA:g}, denoised by {result.denoiser}.",
        "Contrast kept by its three small spots:",
        f"  denoised  {kept['denoised']:4.0%}",
        f"  refitted  {kept['refitted']:4.0%}   ({how})",
        *(f"Warning: {worded(notice, Settings.model_fields)}" for notice in warnings),
        f"The picture is {picture}",
        f"For an image of your own: clearhub refit raw.tif {named}-o out.tif",
    ]


def _contrast(image: np.ndarray, clean: np.ndarray) -> float:
    spots = clean[_SPOTS] > clean[_SPOTS].mean()
    found, true = (x[_SPOTS][spots].mean() - x[_SPOTS][~spots].mean() for x in (image, clean))
    return float(found / true)


def _draw(
    path: Path, clean: np.ndarray, images: dict[str, np.ndarray], kept: dict[str, float]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7.6), layout="constrained")
    panels = figure.subplot_mosaic([list(images), ["profile"] * 3], height_ratios=[4, 3])
    profile, columns = panels["profile"], np.arange(clean.shape[1])[_COLUMNS]
    profile.plot(columns, clean[_ROW, _COLUMNS], "k--", lw=1, label="true", zorder=3)
    for name, image in images.items():
        panel = panels[name]
        panel.imshow(image, cmap="gray", vmin=20, vmax=200)
        panel.plot(columns[[0, -1]], [_ROW, _ROW], "|", color="gold", markersize=14, mew=2)
        title = f"{name}: {kept[name]:.0%} of the spots' contrast"
        panel.set_title(name if name == "noisy" else title)
        panel.set_axis_off()
        width = 1 if name == "noisy" else 2
        profile.plot(columns, image[_ROW, _COLUMNS], color=_COLOURS[name], lw=width, label=name)
    profile.set(xlabel="column, between the yellow marks", ylabel="grey level")
    profile.legend(loc="upper right", ncols=4, frameon=False)
    profile.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
