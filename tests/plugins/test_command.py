import sys

import numpy as np
import pytest

import clearhub
from support import black_boxes as boxes
from support import images

PROGRAM = """
import sys, imagecodecs, tifffile, numpy as np
from scipy import ndimage
y = imagecodecs.imread(sys.argv[1])
with open(sys.argv[3], "a") as log:
    print(sys.argv[4], y.min(), y.max(), file=log)
x = ndimage.gaussian_filter(y.astype(float), 1.5)
write = tifffile.imwrite if sys.argv[2].endswith("tif") else imagecodecs.imwrite
write(sys.argv[2], (np.rint(x) if y.dtype.kind == "u" else x).astype(y.dtype))
"""


def python(code, *words, **params):
    return {"run": [sys.executable, "-c", code, "{input}", "{output}", *words], **params}


@pytest.mark.parametrize(("format", "tolerance"), [("tif", 1e-2), ("png16", 2e-2), ("png8", 0.3)])
@pytest.mark.slow
def test_a_program_is_refitted_in_the_datas_units(tmp_path, y, format, tolerance):
    y = y * 1e-3 - 5
    params = python(PROGRAM, tmp_path / "log", "{sigma}", format=format)
    result = clearhub.refit(y, "command", sigma=0.02, params=params, rho=1)
    np.testing.assert_allclose(result.estimate, boxes.blur(y), atol=2e-3)
    assert images.relative(result.correction, boxes.blur(y - boxes.blur(y))) < tolerance
    sigmas, lows, highs = np.loadtxt(tmp_path / "log").T
    assert len(set(sigmas)) == 1
    assert sigmas[0] / (highs[0] - lows[0]) == pytest.approx(0.04 / np.ptp(y), rel=0.02)
    assert format == "tif" or lows[0] > 0


def test_words_reach_the_program_untouched(tmp_path, y):
    word = f"$(touch {tmp_path}/made); {{other}} *"
    code = (
        "import sys, shutil; shutil.copy(*sys.argv[1:3]); assert sys.argv[3].endswith('{other} *')"
    )
    np.testing.assert_allclose(clearhub.denoise(y, "command", params=python(code, word)), y, 1e-6)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (python("import sys; sys.exit('out of toner')"), "(?s)status 1.*out of toner"),
        (python("import time; time.sleep(60)", timeout=0.2), "timed out after 0.2 s"),
        (python("pass"), "without writing"),
        (python("import sys; open(sys.argv[2], 'w').write('x')"), "cannot be read"),
        ({"run": ["no-such-program", "{input}", "{output}"]}, "cannot be started"),
        ({"run": "cp {input} {output}"}, "list of words"),
        ({"run": ["cp", "{input}"]}, "must hold {output}"),
    ],
)
def test_failures(y, params, message):
    with pytest.raises(clearhub.ClearhubError, match=message):
        clearhub.denoise(y, "command", params=params)
