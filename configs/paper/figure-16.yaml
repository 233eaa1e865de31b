version: 1
title: "Figure 16: boosting non-local means"
inputs: ["sample:astronaut"]
degrade: {sigma: 20}
denoisers: [nlm]
strengths: [3]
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
output: results/figure-16
