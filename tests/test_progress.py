import threading

import numpy as np
import pytest

import clearhub
from clearhub import progress
from support import black_boxes as boxes
from support import images

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")
Y = images.noisy(images.camera(64)).astype(np.float32)
WORK = {
    "a solver": lambda: clearhub.refit(Y, "tv", sigma=20),
    "a black box": lambda: clearhub.refit(Y, boxes.blur),
    "tiles in workers": lambda: clearhub.refit(Y, boxes.blur, tile=32, workers=2),
    "error bars": lambda: clearhub.refit(Y, "nlm", sigma=20, resamples=3),
}


@pytest.mark.parametrize("name", WORK)
def test_progress_rises_in_steps_to_1(name):
    seen = []
    with progress.watching(lambda fraction, _: seen.append(fraction)):
        WORK[name]()
    assert (seen[0], seen[-1]) == (0, pytest.approx(1))
    assert len({round(fraction, 2) for fraction in seen}) >= 5


@pytest.mark.parametrize("name", WORK)
def test_work_can_be_cancelled_on_its_way(name):
    stop, seen = threading.Event(), []

    def follow(fraction, _):
        seen.append(fraction)
        if fraction > 0:
            stop.set()

    with pytest.raises(progress.Cancelled), progress.watching(follow, stop):
        WORK[name]()
    assert 0 < seen[-1] < 1
