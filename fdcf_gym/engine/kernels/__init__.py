"""The tuned copy of `fdcf_gym.model`'s per-block stages, in numba. Tests hold it to the readable one."""
