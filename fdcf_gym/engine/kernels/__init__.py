"""The tuned copy of `fdcf_gym.model`'s per-block stages, in numba. Tests hold it to the readable one.

numba's cache watches only the file that a function stands in. After editing a function that another
file calls, delete this folder's `__pycache__`.
"""
