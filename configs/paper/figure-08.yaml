version: 1
title: "Figure 8: isotropic TV with 40 % of the pixels missing"
inputs: ["sample:camera"]
degrade: {sigma: 20, operator: {mask: {missing: 0.4}}}
denoisers: [{name: tv, params: {weight: 60}}]  # 3 sigma
methods: [plain, covariant]
repeats: 2
output: results/figure-08
