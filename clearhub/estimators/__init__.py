"""Maps `y -> x̂`: a denoiser behind its guard, and the wrappers that make one map of another."""

from clearhub.estimators.base import Adaptation, Declared, Estimator, Facts, LoneColour, counting
from clearhub.estimators.correlated import UnderSpectrum, needs_passes
from clearhub.estimators.flat_objects import WithFlatObjects
from clearhub.estimators.guarded import Guarded
from clearhub.estimators.lone_colour import OfLoneColour
from clearhub.estimators.photons import PhotonFit
from clearhub.estimators.plug_and_play import PlugAndPlay
from clearhub.estimators.richardson_lucy import Counting
from clearhub.estimators.sliced import in_slices
from clearhub.estimators.uneven import UnderField
from clearhub.estimators.upright import Upright, flipped
