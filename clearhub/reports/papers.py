"""The references for what the core does. A denoiser brings its own."""

CLEAR = (
    "Deledalle CA, Papadakis N, Salmon J, Vaiter S (2017). CLEAR: covariant least-square "
    "refitting with applications to image restoration. SIAM J. Imaging Sci. 10, 243–284."
)
ANSCOMBE = (
    "Mäkitalo M, Foi A (2013). Optimal inversion of the generalized Anscombe transformation for "
    "Poisson-Gaussian noise. IEEE Trans. Image Process. 22, 91–103."
)
SURE = (
    "Ramani S, Blu T, Unser M (2008). Monte-Carlo SURE: a black-box optimization of regularization "
    "parameters for general denoising algorithms. IEEE Trans. Image Process. 17, 1540–1554."
)
SPLITTING = (
    "Zhang K, Li Y, Zuo W, Zhang L, Van Gool L, Timofte R (2022). Plug-and-play image "
    "restoration with deep denoiser prior. IEEE Trans. Pattern Anal. Mach. Intell. 44, "
    "6360–6376."
)
RICHARDSON = (
    "Richardson WH (1972). Bayesian-based iterative method of image restoration. J. Opt. Soc. Am. "
    "62, 55–59."
)
LUCY = (
    "Lucy LB (1974). An iterative technique for the rectification of observed distributions. "
    "Astron. J. 79, 745–754."
)
