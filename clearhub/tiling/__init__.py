"""How an array is cut up: into channels, those into frames and slices, and those into tiles."""

from clearhub.tiling.blocking import Bins, Blocking, Slices
from clearhub.tiling.layout import SPACE, Blocks, Layout
from clearhub.tiling.windows import Tiling, Window
