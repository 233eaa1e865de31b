"""The noise estimate on scenes with known noise: ``python benchmarks/noise.py [SEED [PATTERN]]``.

Each case is scored by the dB that it is behind the refit which was told the true noise.
"""

import re
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import corpus

seed, pattern = int([*sys.argv, 0][1]), [*sys.argv, "", ""][2]
scores = {case: case.score() for case in corpus.cases(seed) if re.search(pattern, str(case))}
for case, (found, told, kinds) in scores.items():
    if found < -0.1 or (told - found > 1 and case.noise in ("white", "photons")):
        print(f"{case!s:40} gains {found:6.2f} dB, and {told:5.2f} if told", *sorted(kinds))
print(f"\n{'Noise':12} cases  median  mean  worst  over 1 dB  below raw  warned")
for noise in corpus.NOISES:
    if own := [score for case, score in scores.items() if case.noise == noise]:
        found, told = np.array([score[:2] for score in own]).T
        behind, warned = told - found, sum(any("noise" in k for k in kinds) for *_, kinds in own)
        print(
            f"{noise:12} {len(own):5} {np.median(behind):7.2f} {behind.mean():5.2f} "
            f"{behind.max():6.2f} {np.sum(behind > 1):10} {np.sum(found < -0.1):10} {warned:7}"
        )
