import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

import clearhub
from clearhub import Blur, Downsample, Mask, Matrix
from support import images

RNG = np.random.default_rng(0)
SHAPE = (9, 7)
A = RNG.standard_normal((40, 63))
KERNELS = {
    "symmetric": np.outer([1, 3, 1], [1, 2, 5, 2, 1]) / 55,
    "lopsided": RNG.random((3, 3)),
    "even": RNG.random((2, 4)),
    "wide": RNG.random((13, 11)),
    "row": np.array([[1.0, 2, 1]]),
}
OPERATORS = {
    "mask": Mask(RNG.random(SHAPE) < 0.6),
    "dense": Matrix(A, SHAPE),
    "sparse": Matrix(sparse.csr_array(A * (A > 1)), SHAPE),
    "implicit": Matrix(aslinearoperator(A), SHAPE),
    "binning": Downsample((3, 1)),
    "sampling": Downsample((3, 7), KERNELS["even"], exact=True),
    **{
        f"{k}-{b}": Blur(v, b, exact=True)
        for k, v in KERNELS.items()
        for b in ("reflect", "periodic")
    },
}


@pytest.mark.parametrize("name", OPERATORS)
def test_adjoint_and_solve(name):
    operator, x = OPERATORS[name], RNG.standard_normal(SHAPE)
    y = RNG.standard_normal(operator.forward(x).shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), 1e-10)
    solved = operator.solve(x, 0.7)
    np.testing.assert_allclose(
        solved + 0.7 * operator.adjoint(operator.forward(solved)), x, 0, 1e-9
    )


@pytest.mark.parametrize("name", OPERATORS)
def test_other_libraries(library, name):
    operator, x = OPERATORS[name], RNG.standard_normal(SHAPE)

    def everything(v):
        return operator.solve(operator.adjoint(operator.forward(v)), 0.5)

    np.testing.assert_allclose(library.back(everything(library.to(x))), everything(x), 0, 1e-9)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("kernel", KERNELS)
def test_blur_is_scipys_convolution(kernel, boundary, mode):
    x = RNG.standard_normal((*SHAPE, 3))
    expected = ndimage.convolve(x, KERNELS[kernel][..., None], mode=mode)
    np.testing.assert_allclose(
        Blur(KERNELS[kernel], boundary, exact=True).forward(x), expected, 0, 1e-12
    )


def test_a_black_box_reconstructor():
    inverse, y = np.linalg.solve(A.T @ A + 30 * np.eye(63), A.T), RNG.standard_normal(40)
    residual = y - A @ inverse @ y
    predicted = A @ inverse @ residual
    expected = inverse @ (y + residual * (predicted @ residual) / (predicted @ predicted))
    result = clearhub.refit(y, lambda v: inverse @ v, operator=Matrix(A))
    np.testing.assert_allclose(result.refit, expected, atol=1e-7)
    operator, given = Matrix(A), []
    clearhub.denoise(
        y, lambda v, operator: given.append(operator) or inverse @ v, operator=operator
    )
    assert given == [operator]
    with pytest.raises(clearhub.DenoiserError, match=r"must return the shape \(63,\)"):
        clearhub.refit(y, lambda v: v, operator=operator)


def test_unknown_values_are_ignored_and_sigma_is_found_between_them(y):
    y = np.float32(y)
    known = np.random.default_rng(0).random(y.shape) < 0.6
    one, other = (
        clearhub.refit(np.where(known, y, v), "tv", operator=Mask(known)) for v in (np.nan, 1e9)
    )
    np.testing.assert_array_equal(one.refit, other.refit)
    assert one.sigma == pytest.approx(20, rel=0.25)


@pytest.mark.parametrize("axes", ["TYX", "CYX", "SYX"])
def test_operators_fit_stacks(y, axes):
    stack, options = np.stack([y, y.T])[:, :24, :20], {"params": {"weight": 2}}
    known = RNG.random(stack.shape) < 0.6
    blur = Blur(KERNELS["symmetric"])
    for whole, part in [(Mask(known), Mask(known[1])), (Mask(known[1]),) * 2, (blur, blur)]:
        found = clearhub.denoise(stack, "tikhonov", axes=axes, operator=whole, **options)
        alone = clearhub.denoise(stack[1], "tikhonov", operator=part, **options)
        np.testing.assert_allclose(found[1], alone, atol=1e-6)


@pytest.mark.parametrize(
    ("denoiser", "operator", "message"),
    [
        (clearhub.Denoiser("blind", abs, operators=False), {"blur": {"std": 1}}, "must take σ"),
        ("tv", {"downsample": {"factor": [2, 2, 2]}}, "one for each"),
        ("tv", {"downsample": 1.5}, "whole number"),
        ("tv", {"blur": {"std": [1, 1, 1]}}, "an axis for each"),
        ("tv", Mask(np.ones((6, 6))), r"\(6, 6\), but the data has \(64, 64\)"),
        ("tv", Mask(np.zeros((64, 64))), "knows no pixel"),
        ("tv", Blur([1, 2, 1]), "kernel has the shape"),
        ("tv", Matrix(A), "needs 40 values"),
        ("tv", A, "must be clearhub.Mask"),
        ("tv", {"blurr": {"std": 1}}, "Did you mean 'blur'"),
        ("tv", {"blur": {}}, "either kernel or std"),
    ],
)
def test_what_does_not_fit_is_refused(y, denoiser, operator, message):
    with pytest.raises(clearhub.InputError, match=message):
        clearhub.refit(y, denoiser, operator=operator, sigma=20)


def test_from_flags_and_yaml(cli, tmp_path):
    y = images.noisy(ndimage.gaussian_filter(images.camera(24), 2))
    known = RNG.random(y.shape) < 0.6
    np.save("y.npy", y), np.save("known.npy", known), np.save("v.npy", y.ravel()[:40])
    sparse.save_npz("a.npz", sparse.csr_array(A))
    line = np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2)
    cases = [
        ("y", "{blur: {std: 2}}", Blur(np.outer(line, line) / line.sum() ** 2)),
        ("y", "{mask: {known: known.npy}}", Mask(known)),
        ("v", "{matrix: a.npz}", Matrix(A)),
    ]
    for name, text, operator in cases:
        expected = clearhub.refit(np.load(f"{name}.npy"), "tikhonov", sigma=20, operator=operator)
        flags = "-d", "tikhonov", "--sigma", 20, "--operator", text, "--overwrite"
        cli("refit", f"{name}.npy", *flags, "-o", "x.npy")
        np.testing.assert_allclose(np.load("x.npy"), expected.refit, atol=1e-5)
        job = f"inputs: {name}.npy\noutput: z.npy\ndenoiser: tikhonov\nsigma: 20\noperator: {text}"
        (tmp_path / "job.yaml").write_text(job)
        cli("run", "job.yaml", "--overwrite")
        np.testing.assert_array_equal(np.load("z.npy"), np.load("x.npy"))


def test_downsampling_is_block_means_or_samples_of_the_blur():
    x, kernel = RNG.standard_normal((12, 18)), KERNELS["lopsided"]
    np.testing.assert_allclose(Downsample(3).forward(x), x.reshape(4, 3, 6, 3).mean((1, 3)))
    expected = ndimage.convolve(x, kernel)[::2, ::3]
    np.testing.assert_allclose(Downsample((2, 3), kernel, exact=True).forward(x), expected)
    with pytest.raises(clearhub.InputError, match="Crop it"):
        Downsample(5).forward(x)


@pytest.mark.parametrize("shape", [(40, 33), (5, 6, 30)])
def test_a_kernel_much_smaller_than_the_image(shape):
    kernel, (x, y) = RNG.random((4, 5, 3)[: len(shape)]), RNG.standard_normal((2, *shape))
    blur = Blur(kernel, exact=True)
    np.testing.assert_allclose(blur.forward(x), ndimage.convolve(x, kernel), atol=1e-12)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))
