version: 1
title: "Figure 1: TV and its refit on a signal"
inputs: ["sample:steps"]
degrade: {sigma: 10}
denoisers: [{name: tv, sweep: {weight: [20, 40, 80, 160]}}]
methods: [plain, invariant]
output: results/figure-01
