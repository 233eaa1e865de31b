import subprocess
import sys

SCRIPT = """
import sys, clearhub, numpy
from clearhub.registry import list_denoisers
assert {"onnx", "scico-dncnn", "drunet", "network"} <= {row.name for row in list_denoisers()}
clearhub.refit(numpy.random.default_rng(0).random((16, 16)), "tikhonov", sigma=0.3)
assert not {"torch", "deepinv", "spandrel", "onnxruntime", "jax", "scico"} & set(sys.modules)
"""


def test_other_work_imports_no_network_library():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
