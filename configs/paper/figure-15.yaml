version: 1
title: "Figure 15: boosting isotropic TV"
inputs: ["sample:cartoon"]
degrade: {sigma: 20}
denoisers: [{name: tv, params: {weight: 30}}]  # 1.5 sigma
methods:
  - plain
  - covariant
  - {name: twicing, steps: 2}
  - {name: twicing, steps: 5}
  - {name: twicing, steps: 20}
  - {name: bregman, steps: 2}
  - {name: bregman, steps: 5}
  - {name: bregman, steps: 20}
  - {name: sos, steps: 2}
  - {name: sos, steps: 5}
  - {name: sos, steps: 20}
output: results/figure-15
