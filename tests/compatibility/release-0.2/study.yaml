version: 1
inputs: scan.tif
output: study
sigma: 11
denoisers: [nlm]
strengths: [1]
methods: [guided, {name: guided, guide: tv}]
