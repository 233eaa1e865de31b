"""The files of the manual's recipes, and data for them."""

import re
from pathlib import Path

import numpy as np

import clearhub
from clearhub.jobs.yaml_text import read_yaml
from support import images

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"
CLEAN = images.camera(128)
SIGMA = 25.0
IMAGE = images.noisy(CLEAN, SIGMA).astype(np.float32)
STACK = images.noisy(np.stack([CLEAN[32:80, 40:88]] * 12), SIGMA).astype(np.float32)


def write_files():
    for text, name in re.findall(r"(?s)```\w+\n([#%] (\S+)\n.*?)```", PAGE.read_text("utf-8")):
        Path(name).write_text(text)
    clearhub.write("image.tif", IMAGE)
    clearhub.write("volume.tif", clearhub.Image(STACK, "ZYX"))
    clearhub.write("movie.tif", clearhub.Image(STACK, "TYX"))


def run(name, **keys):
    """Run a recipe with the noise given. Give its record, its estimate and its refit."""
    job = read_yaml(Path(f"{name}.yaml")).value | {"sigma": SIGMA, "save_estimate": True}
    [record] = clearhub.run(job | keys)
    estimate, refit = (clearhub.read(f"{name}{part}.tif").data for part in (".estimate", ""))
    return record, estimate, refit
