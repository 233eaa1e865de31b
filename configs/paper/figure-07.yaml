version: 1
title: "Figure 7: isotropic TV on the Shepp-Logan phantom"
inputs: ["sample:phantom"]
degrade: {sigma: 20}
denoisers: [{name: tv, params: {weight: 60}}]  # 3 sigma
methods: [plain, covariant]
output: results/figure-07
