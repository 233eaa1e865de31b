# Today's filters. For your own clean images: clearhub compare configs/filters.yaml FOLDER -o DIR
# Add --audit for the column recovery.
# scico-dncnn needs the extra `scico`.
version: 1
title: "Today's filters, with and without a refit"
inputs: ["sample:discs"]
degrade: {sigma: 25}
denoisers:
  - {name: bm3d-native, strengths: [0.8, 1, 1.4, 2, 2.8]}
  - {name: ddid, strengths: [0.7, 1, 2, 3, 4]}
  - {name: scico-dncnn, strengths: [0.8, 1, 1.4, 2]}
  - {name: nlm, strengths: [0.7, 1, 1.4, 2, 2.8, 4]}
  - {name: tv, strengths: [0.7, 1, 1.4, 2, 2.8]}
methods: [plain, covariant, {name: covariant, label: rho-1, rho: 1}, guided]
output: results/filters
