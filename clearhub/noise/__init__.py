"""The noise in the data: its description, its estimation, and how a denoiser is spared its kind."""

from clearhub.noise.description import Noise
from clearhub.noise.model import NoiseModel
