version: 1
title: "Figure 12: BM3D and DDID"
inputs: ["sample:camera"]
degrade: {sigma: 20}
denoisers:
  - {name: bm3d-native, strengths: [0.7, 1, 1.4, 2, 2.8]}
  - {name: ddid, strengths: [0.7, 1, 2, 3, 4]}
methods: [plain, covariant]
output: results/figure-12
