# A denoiser from a file of your own, at a strength that is chosen from the data.
version: 1
inputs: ["data/photon*.tif"]
output: results/own-denoiser
plugins: [my_filters.py]
denoiser: my-diffusion
params: {steps: 30}
noise: poisson-gaussian
strength: auto
