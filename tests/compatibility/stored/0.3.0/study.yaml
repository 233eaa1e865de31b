version: 1
inputs: scan.tif
output: study
degrade: {sigma: 15}
denoisers: [tikhonov]
strengths: [1]
methods: [plain, {name: covariant, rho: 1}]
