"""The paper's methods. They see a linearization, and know no denoiser."""
