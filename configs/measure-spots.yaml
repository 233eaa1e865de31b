# Photon counts, with the mean and the error bar of each spot. Both images are simulated.
version: 1
inputs: [data/photons.tif]
output: results/measure-spots
denoiser: tv
noise: {gain: 3, offset: 100}
regions: data/labels.tif
resamples: 20
