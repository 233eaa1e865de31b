"""Which measurements are safe on a refit: ``python benchmarks/measurements.py``.

Each is taken on the truth, on the raw data and on the refit with no options, under photon noise.
Heights are in σ, the noise of the background.
"""

import numpy as np
from scipy import ndimage, optimize
from skimage.feature import peak_local_max

import clearhub

rng = np.random.default_rng(0)
GROUND = 25.0
SIGMA = GROUND**0.5
SIDE = 256
DRAWS = 3
ROWS, COLUMNS = np.indices((SIDE, SIDE))
#: The distance from the nearest point of a grid of 32 pixels.
DISTANCE = np.hypot(ROWS % 32 - 16, COLUMNS % 32 - 16)
CENTRES = np.argwhere(DISTANCE == 0)


def seen(light, axes="YX"):
    """Give the true, the raw and the refitted image of some light, less the background."""
    raw = np.float32(rng.poisson(np.maximum(GROUND + light, 0)))
    return light, raw - GROUND, clearhub.refit(raw, axes=axes).refit - GROUND


def row(name, measure, make, axes="YX"):
    values = [[measure(image) for image in seen(make(), axes)] for _ in range(DRAWS)]
    print("|", name, *(f"| {value:.2f}" for value in np.mean(values, axis=0)), "|", flush=True)


def discs(radius, height):
    return height * SIGMA * (radius >= DISTANCE)


def spots(height, width=1.5):
    return height * SIGMA * np.exp(-(DISTANCE**2) / (2 * width**2))


def count(image, *, is_raw):
    """Count as `docs/spots.md` does. Raw data is blurred, and cut at 4 times the noise left."""
    if is_raw:
        smooth = ndimage.gaussian_filter(image, 1.5)
        threshold = 4 * SIGMA / (2 * 1.5 * np.pi**0.5)
    else:
        smooth = ndimage.median_filter(image, 3)
        threshold = SIGMA / 2
    return len(peak_local_max(smooth, min_distance=4, threshold_abs=threshold))


def fitted_spots(image):
    """Give each spot's fitted width, and its centre's distance from the true one."""
    down, across = np.indices((15, 15)) - 7

    def misfit(numbers, patch):
        height, width, y, x = numbers
        model = height * np.exp(-((down - y) ** 2 + (across - x) ** 2) / (2 * width**2))
        return (model - patch).ravel()

    fits = []
    for y, x in CENTRES:
        patch = image[y - 7 : y + 8, x - 7 : x + 8]
        fits.append(optimize.least_squares(misfit, [3 * SIGMA, 1.5, 0, 0], args=(patch,)).x)
    _, widths, y, x = np.transpose(fits)
    return np.median(np.abs(widths)), np.median(np.hypot(y, x))


def texture(width):
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), width)
    return field / field.std()


def two_stains(shared, width):
    first = texture(width)
    second = shared * first + (1 - shared**2) ** 0.5 * texture(width)
    return SIGMA * np.stack([first, second])


def pearson(image):
    return np.corrcoef(image.reshape(2, -1))[0, 1]


def onset(movie):
    """Give the cells' first frame above four times their resting trace's spread, in the mean."""
    cells, number = ndimage.label(DISTANCE[:96, :96] <= 4)
    traces = np.array([ndimage.mean(frame, cells, range(1, number + 1)) for frame in movie])
    rest = traces[:14]
    is_on = traces[14:] > rest.mean(0) + 4 * rest.std(0).mean() + 1e-9
    return 14 + np.mean(np.argmax(is_on, axis=0))


def step():
    return np.multiply.outer(np.arange(40) >= 20, discs(4, 1.5)[:96, :96])


print("| Measurement | True | Raw | Refit |")
for radius, height in (8, 1), (3, 3), (3, 1):
    inside = radius >= DISTANCE
    row(
        f"mean of a disc of radius {radius} and {height}σ",
        lambda image, inside=inside: image[inside].mean() / SIGMA,
        lambda radius=radius, height=height: discs(radius, height),
    )
row("mean of the whole image, over σ", lambda image: image.mean() / SIGMA, lambda: discs(8, 1))
for radius, dim, bright in (8, 2, 4), (3, 1, 4):
    inside = radius >= DISTANCE
    row(
        f"ratio of two channels, radius {radius}, {dim}σ over {bright}σ",
        lambda image, inside=inside: image[0, inside].mean() / image[1, inside].mean(),
        lambda r=radius, a=dim, b=bright: np.stack([discs(r, a), discs(r, b)]),
        "CYX",
    )
for height in 4, 2, 1.5:
    counts = []
    for _ in range(DRAWS):
        _, raw, refit = seen(spots(height))
        counts.append([count(raw, is_raw=True), count(refit, is_raw=False)])
    print(f"| count of spots of {height}σ | {len(CENTRES)} |", *np.mean(counts, axis=0).round(1))
for height in 8, 4, 2:
    for index, name in enumerate(["width", "error of place"]):
        row(
            f"{name} of spots of {height}σ",
            lambda image, index=index: fitted_spots(image)[index],
            lambda height=height: spots(height),
        )
row("width of spots of 0.9 pixels, 4σ", lambda x: fitted_spots(x)[0], lambda: spots(4, 0.9))
row(
    "area above half height, discs of radius 8 and 2σ",
    lambda image: np.sum(image > SIGMA) / len(CENTRES),
    lambda: discs(8, 2),
)
for shared in 0.0, 0.7:
    row(f"Pearson of two stains, {shared}", pearson, lambda s=shared: two_stains(s, 2), "CYX")
row("onset of a step of 1.5σ in frame 20", onset, step, "TYX")
row("spread of a fine texture of 0.5σ", lambda x: x.std() / SIGMA, lambda: SIGMA * texture(1) / 2)

blobs = ndimage.gaussian_filter(1.0 * (rng.random((24, 128, 128)) < 3e-4), (1.5, 2, 2))
true, raw, refit = seen(4 * SIGMA * blobs / np.median(blobs[blobs > 0.5 * blobs.max()]), "ZYX")
is_empty = true.max(0) < 0.05 * SIGMA
of_projection = clearhub.refit(raw.max(0)).refit
print(
    "| background of a maximum projection, over σ: raw, refitted before, refitted after |",
    *(f"{x[is_empty].mean() / SIGMA:.2f}" for x in (raw.max(0), refit.max(0), of_projection)),
)

flat = 1 - 0.7 * (np.hypot(ROWS - SIDE / 2, COLUMNS - SIDE / 2) / (SIDE / 2**0.5)) ** 2
clean = GROUND + discs(6, 2)
raw = np.float32(rng.poisson(flat * clean))
errors = raw / flat, clearhub.refit(raw).refit / flat, clearhub.refit(raw / flat).refit
print(
    "| error under a flat field, over σ: raw, refitted before, refitted after |",
    *(f"{np.std(image - clean) / SIGMA:.2f}" for image in errors),
)
