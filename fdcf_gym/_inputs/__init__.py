"""A user's own network: layouts, gains, scenario files and path-loss functions.

Each is read once into an object that holds its content, so a scenario needs no disk afterwards.
"""
