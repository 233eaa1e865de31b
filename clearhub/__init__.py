"""Give any denoiser its lost contrast back."""
