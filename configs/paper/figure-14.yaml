version: 1
title: "Figure 14: the rivals for anisotropic TV, in deblurring"
inputs: ["sample:camera"]
degrade: {sigma: 20, operator: {blur: {std: 2}}}
denoisers: [{name: tv, params: {isotropic: false, weight: 14, iterations: 300}}]  # 0.7 sigma
methods: [plain, iterative-hard, support, covariant]
output: results/figure-14
