version: 1
inputs: [scan.tif]
degrade: {sigma: [15]}
denoisers: [{name: tikhonov, label: smooth, sweep: {weight: [3]}}]
methods: [plain, {name: covariant, label: rho-1, rho: 1}]
output: study
