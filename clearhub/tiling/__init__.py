"""How an array is cut up: into channels, those into frames and slices, and those into tiles."""

from clearhub.tiling.layout import SPACE, Channel, Layout
from clearhub.tiling.slices import Bins, Slices
from clearhub.tiling.windows import Tiling, Window
