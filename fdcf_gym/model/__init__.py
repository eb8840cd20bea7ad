"""The physics, as pure NumPy functions, one file a stage. Internal; docs/model.md has the formulas.

geometry → drop → scattering → fading → training → modes → beams → coupling → rates → consumption, objective

A shape that starts with "..." takes any leading batch axes.
"""
