"""Under ``scale="auto"``: the range of the image, and the noise that a network was trained for."""

from dataclasses import replace

from clearhub import arrays, progress
from clearhub.data import ChannelData
from clearhub.data.survey import range_of_means
from clearhub.methods.base import Plain
from clearhub.noise import NoiseModel
from clearhub.notices import collect_warnings
from clearhub.pipeline.driver import run_in_memory
from clearhub.pipeline.runs import FEW_FRAMES, as_run, in_runs
from clearhub.pipeline.setup import Setup
from clearhub.pipeline.strength import probed, risk
from clearhub.registry.spec import needs_sigma

#: Nearly all published checkpoints for one level of noise are for one of these.
_TRAINED = (15 / 255, 25 / 255, 50 / 255)
#: The share of the data's range that must fit between 0 and 1.
_FITTING = 0.8
_CROP_PIXELS = 128**2
#: The image's range is the data's, less so many σ at each end. Fitted on FFDNet and Set12.
_NOISE_REACH = 2.5


def with_scale(data: ChannelData, setup: Setup) -> Setup:
    """Settle what an automatic scale needs, if the denoiser or its guide has one."""
    scales = setup.scale, setup.guide and setup.guide.denoiser.scale
    if "auto" not in scales or data.plan.settings.operator is not None:
        return setup
    setup = with_extent(data, setup)
    is_blind = setup.scale == "auto" and not needs_sigma(setup.spec, setup.settings.params)
    return _with_noise_seen(data, setup) if is_blind else setup


def with_extent(data: ChannelData, setup: Setup) -> Setup:
    """Find the range of the image without its noise.

    Where the noise has a floor, as few photons and clipped values do, the image lies close to the
    data's end. Local means show that, and the data's own ends show small spots.
    """
    (low, high), reach = setup.value_range, _NOISE_REACH * (setup.noise.sigma or 0)
    least, most = range_of_means(data, setup.noise if setup.stabilises else NoiseModel(None))
    return replace(setup, extent=(min(low + reach, least), max(high - reach, most)))


def _with_noise_seen(data: ChannelData, setup: Setup) -> Setup:
    """Try the usual levels beside the data's own range, and keep the one with the least SURE."""
    if not ((sigma := setup.noise.sigma) and setup.extent):
        return setup
    least = _FITTING * (setup.extent[1] - setup.extent[0])
    if not (levels := [level for level in _TRAINED if sigma / level >= least]):
        return setup
    trials = [replace(setup, noise_seen=level) for level in (None, *levels)]
    errors = errors_on_crop(data, trials)
    return trials[errors.index(min(errors))]


def errors_on_crop(data: ChannelData, setups: list[Setup]) -> list[float]:
    """Estimate each denoiser's mean squared error, over σ². They share their noise."""
    noise = setups[0].noise
    window = as_run(data.crop(_CROP_PIXELS), in_runs(data, setups[0]), FEW_FRAMES)
    crop = data.tile(window, noise)
    probe, errors = probed(crop, (setups[0].settings.seed, 4)), []
    with progress.part(0, 0), collect_warnings():
        for plain in (replace(setup, method=Plain()) for setup in setups):
            [x], [moved] = (run_in_memory(plain, [tile])[0] for tile in (crop, probe))
            errors.append(risk(crop, x, [(probe, moved)]) / arrays.size(crop.data))
    return [error / (noise.sigma or 1) ** 2 for error in errors]
