"""The physics, as pure NumPy functions, one file a stage. Internal; docs/model.md has the formulas.

drop → fading → training → beams → coupling → rates → objective

A shape that starts with "..." takes any leading batch axes.
"""
