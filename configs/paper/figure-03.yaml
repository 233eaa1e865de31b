version: 1
title: "Figure 3: anisotropic and isotropic TV on six squares"
inputs: ["sample:squares"]
degrade: {sigma: 20}
denoisers:
  - {name: tv, label: aniso-tv, params: {isotropic: false}, sweep: {weight: [50, 100, 200]}}
  - {name: tv, label: iso-tv, sweep: {weight: [50, 100, 200]}}
methods: [plain, invariant, covariant]
output: results/figure-03
