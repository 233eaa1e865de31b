version: 1
title: "Figure 4: Tikhonov with missing pixels"
inputs: ["sample:bumps"]
degrade: {sigma: 20, operator: {mask: {missing: 0.25}}}
denoisers: [{name: tikhonov, params: {weight: 20}}]
methods: [plain, invariant, covariant]
output: results/figure-04
