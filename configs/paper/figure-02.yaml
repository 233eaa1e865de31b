version: 1
title: "Figure 2: the invariant and the covariant refit of isotropic TV"
inputs: ["sample:discs"]
degrade: {sigma: 20}
denoisers: [{name: tv, sweep: {weight: [30, 60, 120]}}]
methods: [plain, invariant, covariant]
repeats: 4
output: results/figure-02
