"""The noise estimate on scenes with known noise: ``python benchmarks/noise.py [SEED [PATTERN]]``.

Each case is scored by the dB that it is behind the refit which was told the true noise.
"""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import corpus

#: A result counts as worse than the raw data from so many dB on.
WORSE = -0.1


def summarise(noise, scores):
    found, told = np.array([score[:2] for score in scores]).T
    behind = told - found
    warned = sum(any("noise" in kind for kind in kinds) for *_, kinds in scores)
    print(
        f"{noise:15} {len(scores):5} {told.mean():6.2f} {np.median(behind):7.2f} "
        f"{behind.mean():5.2f} {behind.max():6.2f} {np.sum(behind > 1):10} "
        f"{np.sum(found < WORSE):10} {warned:7}"
    )


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    pattern = sys.argv[2] if sys.argv[2:] else ""
    cases = [case for case in corpus.cases(seed) if re.search(pattern, str(case))]
    with ProcessPoolExecutor() as pool:
        scores = dict(zip(cases, pool.map(corpus.Case.score, cases, chunksize=4), strict=True))
    for case, (found, told, kinds) in scores.items():
        if found < WORSE or (told - found > 1 and case.noise in corpus.PLAIN):
            print(f"{case!s:40} gains {found:6.2f} dB, and {told:5.2f} if told", *sorted(kinds))
    print(f"\n{'Noise':15} cases   told  median  mean  worst  over 1 dB  below raw  warned")
    for noise in corpus.NOISES:
        own = [score for case, score in scores.items() if case.noise == noise]
        if own:
            summarise(noise, own)
