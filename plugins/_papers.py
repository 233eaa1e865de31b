"""Each built-in method in words, with the paper that a methods paragraph cites for it."""

_BM3D = (
    "Dabov K, Foi A, Katkovnik V, Egiazarian K (2007). Image denoising by sparse 3-D "
    "transform-domain collaborative filtering. IEEE Trans. Image Process. 16, 2080–2095."
)
BM3D = "BM3D", _BM3D
BM3D_OF_VOLUMES = "an extension of BM3D to volumes", _BM3D
BM3D_OF_MOVIES = (
    "a variant of video BM3D",
    "Dabov K, Foi A, Egiazarian K (2007). Video denoising by sparse 3D transform-domain "
    "collaborative filtering. Proc. EUSIPCO, 145–149.",
)
TOTAL_VARIATION = (
    "total variation",
    "Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal "
    "algorithms. Physica D 60, 259–268.",
)
LASSO = (
    "the Lasso",
    "Tibshirani R (1996). Regression shrinkage and selection via the lasso. J. R. Stat. Soc. B "
    "58, 267–288.",
)
NON_LOCAL_MEANS = (
    "non-local means",
    "Buades A, Coll B, Morel JM (2005). A non-local algorithm for image denoising. Proc. CVPR 2, "
    "60–65.",
)
DDID = (
    "dual-domain image denoising",
    "Knaus C, Zwicker M (2013). Dual-domain image denoising. Proc. ICIP, 440–444.",
)
LOW_RANK = (
    "local principal components along time",
    "Gavish M, Donoho DL (2017). Optimal shrinkage of singular values. IEEE Trans. Inf. Theory "
    "63, 2137–2152.",
)
THRESHOLDING = (
    "thresholding",
    "Donoho DL, Johnstone IM (1994). Ideal spatial adaptation by wavelet shrinkage. Biometrika "
    "81, 425–455.",
)
SCIKIT_IMAGE = (
    "a filter of scikit-image",
    "van der Walt S, et al. (2014). scikit-image: image processing in Python. PeerJ 2, e453.",
)
DNCNN = (
    "DnCNN",
    "Zhang K, Zuo W, Chen Y, Meng D, Zhang L (2017). Beyond a Gaussian denoiser: residual "
    "learning of deep CNN for image denoising. IEEE Trans. Image Process. 26, 3142–3155.",
)
NETWORKS = {
    "drunet": (
        "DRUNet",
        "Zhang K, Li Y, Zuo W, Zhang L, Van Gool L, Timofte R (2022). Plug-and-play image "
        "restoration with deep denoiser prior. IEEE Trans. Pattern Anal. Mach. Intell. 44, "
        "6360–6376.",
    ),
    "gs-drunet": (
        "the gradient-step DRUNet",
        "Hurault S, Leclaire A, Papadakis N (2022). Gradient step denoiser for convergent "
        "plug-and-play. Proc. ICLR.",
    ),
    "restormer": (
        "Restormer",
        "Zamir SW, Arora A, Khan S, Hayat M, Khan FS, Yang MH (2022). Restormer: efficient "
        "transformer for high-resolution image restoration. Proc. CVPR, 5728–5739.",
    ),
    "scunet": (
        "SCUNet",
        "Zhang K, et al. (2023). Practical blind image denoising via Swin-Conv-UNet and data "
        "synthesis. Mach. Intell. Res. 20, 822–836.",
    ),
    "ffdnet": (
        "FFDNet",
        "Zhang K, Zuo W, Zhang L (2018). FFDNet: toward a fast and flexible solution for "
        "CNN-based image denoising. IEEE Trans. Image Process. 27, 4608–4622.",
    ),
}
