version: 1
title: "Figure 11: bias and variance of non-local means"
inputs: ["sample:astronaut", "sample:ridges"]
degrade: {sigma: 20}
denoisers: [nlm]
strengths: [0.7, 1, 1.4, 2, 2.8, 4, 5.6]
methods: [plain, covariant]
repeats: 2
output: results/figure-11
