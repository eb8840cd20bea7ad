"""The equivariant networks' deterministic actions without torch, in float32.

NumPy multiplies the matrices, and small kernels take the loops between them, which keeps compiling short.
Each `*_net.py` copies the torch network of the same name. `tests/agents/test_without_torch.py` checks that
the two agree.
"""
