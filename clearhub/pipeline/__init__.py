"""From a surveyed channel to its images: the preparation, the tiles, and a method on each."""

from clearhub.pipeline.outputs import OutputArray, Outputs
from clearhub.pipeline.preparation import Prepared
from clearhub.pipeline.setup import Setup
