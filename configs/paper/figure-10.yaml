version: 1
title: "Figure 10: bias and variance of anisotropic TV"
inputs: ["sample:camera", "sample:squares"]
degrade: {sigma: 20}
denoisers: [{name: tv, label: aniso-tv, params: {isotropic: false}}]
strengths: [0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11]
methods: [plain, covariant]
repeats: 2
output: results/figure-10
