"""Maps `y -> x̂`: a denoiser behind its guard, and the wrappers that make one map of another."""
