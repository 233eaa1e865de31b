version: 1
inputs: scan.tif
output: results
denoiser: tikhonov
rho: 1
regions: labels.tif
resamples: 3
