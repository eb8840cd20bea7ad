"""The equivariant networks, each written once for NumPy arrays and torch tensors. Nothing here needs torch.

A network's file has its `LAYOUT` of layers, its formulas, and a `Player` that takes its deterministic action.
"""
