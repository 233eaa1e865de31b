"""Products with a denoiser's Jacobian: exact where it has one, else by finite differences."""
