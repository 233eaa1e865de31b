"""The stages of a refit: plan, calibrate each problem, correct each block, combine."""
