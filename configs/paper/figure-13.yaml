version: 1
title: "Figure 13: the rivals for anisotropic TV, in denoising"
inputs: ["sample:astronaut"]
degrade: {sigma: 20}
denoisers: [{name: tv, params: {isotropic: false, weight: 24, iterations: 300}}]  # 1.2 sigma
methods: [plain, iterative-hard, support, covariant]
output: results/figure-13
