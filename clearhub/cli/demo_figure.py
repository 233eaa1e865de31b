"""The demo: a phantom loses contrast to a denoiser, and a refit gives it back."""

from pathlib import Path

import numpy as np

from clearhub import io
from clearhub.api.functions import refit
from clearhub.cli.demo_movie import cells
from clearhub.jobs.staging import staging
from clearhub.jobs.store import ResultStore
from clearhub.notices import collect_warnings, worded
from clearhub.settings import Settings

_SIGMA = 20.0
# The phantom's three smallest spots.
_SPOTS = slice(305, 337), slice(168, 226)
_COLOURS = {"denoised": "#d55e00", "refitted": "#0072b2"}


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
    store = ResultStore(folder, overwrite=overwrite)
    store.sweep([picture])
    with staging(picture) as stage:
        for name, image in images.items():
            io.write(stage / f"{name}.tif", image)
        movie, labels = cells()
        io.write(stage / "cells.tif", movie)
        io.write(stage / "labels.tif", labels)
        _draw(stage / picture.name, clean, images, kept)
        for file in stage.iterdir():
            old = folder / file.name
            # Running the demo twice loses nothing, so it is allowed.
            if old.is_file() and old.read_bytes() != file.read_bytes():
                store.claim([old])
    how = f"the paper's refit, rho = {result.rho:.2f}" if denoiser else "guided, with no options"
    named = "-d NAME " if denoiser else ""
    return [
        f"The Shepp-Logan phantom with noise of σ = {_SIGMA:g}, denoised by {result.denoiser}.",
        "Contrast kept by its three small spots:",
        f"  denoised  {kept['denoised']:4.0%}",
        f"  refitted  {kept['refitted']:4.0%}   ({how})",
        *(f"Warning: {worded(notice, Settings.model_fields)}" for notice in warnings),
        f"The picture is {picture}",
        f"To try a movie: {folder / 'cells.tif'}, whose cells are marked in labels.tif",
        f"For an image of your own: clearhub refit raw.tif {named}-o out.tif",
    ]


def _contrast(image: np.ndarray, clean: np.ndarray) -> float:
    spots = clean[_SPOTS] > clean[_SPOTS].mean()
    kept = image[_SPOTS][spots].mean() - image[_SPOTS][~spots].mean()
    true = clean[_SPOTS][spots].mean() - clean[_SPOTS][~spots].mean()
    return float(kept / true)


def _draw(
    path: Path, clean: np.ndarray, images: dict[str, np.ndarray], kept: dict[str, float]
) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(12, 3.3), layout="constrained")
    *panels, profile = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.45])
    rows, columns = _SPOTS
    corner = (columns.start, rows.start)
    width = columns.stop - columns.start
    height = rows.stop - rows.start
    profile.plot(*_across_rims(clean, clean), "k--", lw=1, label="true", zorder=3)
    for panel, (name, image) in zip(panels, images.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=20, vmax=200)
        panel.add_patch(Rectangle(corner, width, height, fill=False, color="gold"))
        title = f"{name}: {kept[name]:.0%} of the contrast"
        panel.set_title(name if name == "noisy" else title, size=11)
        panel.set_axis_off()
        if name != "noisy":
            profile.plot(*_across_rims(image, clean), "o-", color=_COLOURS[name], label=name)
    profile.set_title("the spots in the box", size=11)
    profile.set(xlabel="pixels inside their rim", ylabel="mean level")
    profile.legend(loc="upper left", frameon=False)
    profile.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def _across_rims(image: np.ndarray, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean level at each depth within the spots, and at each distance from them."""
    from scipy import ndimage

    spots = clean[_SPOTS] > clean[_SPOTS].mean()
    inside = ndimage.distance_transform_cdt(spots, "taxicab")
    outside = ndimage.distance_transform_cdt(~spots, "taxicab")
    rings = np.where(spots, inside - 0.5, 0.5 - outside)
    depths = np.arange(-3.5, 4)
    return depths, np.array([image[_SPOTS][rings == depth].mean() for depth in depths])
