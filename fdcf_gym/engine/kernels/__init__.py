"""Fast numba copies of the per-block stages of `fdcf_gym.model`, which tests compare with the originals.

A kernel whose first arguments are `start` and `stop` works on that slice of a batch, for `run_split`. Most
kernels write their results into arrays that the caller passes.
"""
