version: 1
inputs: [scan.tif]
output: results
denoiser: tikhonov
sigma: 10
params: {weight: 3}
rho: 1
regions: labels.tif
resamples: 3
