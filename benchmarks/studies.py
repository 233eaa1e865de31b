"""What a study's controls cost, beside its three denoisers."""

import tempfile
import time
from dataclasses import replace

from skimage import data

from clearhub.jobs.config import open_config
from clearhub.studies.design import design
from clearhub.studies.running import run_study


def seconds(study, *, with_controls):
    with tempfile.TemporaryDirectory() as folder:
        plan = design(open_config(study, {"output": folder}))
        start = time.perf_counter()
        run_study(plan if with_controls else replace(plan, controls=[]))
        return time.perf_counter() - start


if __name__ == "__main__":
    inputs = [data.camera()[:256, 128:384], data.coins()[:256, :256]]
    study = {"inputs": inputs, "degrade": {"sigma": 25}, "denoisers": ["tv", "nlm", "bm3d-native"]}
    seconds(study | {"strengths": [1]}, with_controls=True)  # Kernels are compiled once.
    for title, more in (("by default", {}), ("at one strength", {"strengths": [1]})):
        without, whole = (
            min(seconds(study | more, with_controls=given) for _ in range(2))
            for given in (False, True)
        )
        print(f"with controls / without, {title} [{whole:.1f} s / {without:.1f} s]", end=" ")
        print(f"{whole / without:.2f} (at most 1.2)")
