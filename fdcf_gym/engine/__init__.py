"""Simulation of a batch of networks, block by block: a NumPy engine, and a faster compiled one."""
