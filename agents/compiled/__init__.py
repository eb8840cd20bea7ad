"""The equivariant networks' deterministic actions without torch, in float32.

NumPy multiplies the matrices, and small kernels take the loops between them, which keeps compiling short.
Each file copies the torch network of the same name, and `tests/agents/test_compiled.py` holds it to that.
"""
