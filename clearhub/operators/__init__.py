"""Linear operators Φ from an image x to the data y = Φx + noise."""

from clearhub.operators.base import Identity, Operator
from clearhub.operators.blur import Blur
from clearhub.operators.downsample import Downsample
from clearhub.operators.mask import Mask
from clearhub.operators.matrix import Matrix
