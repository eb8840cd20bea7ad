"""A user's own files, arrays and functions: reading them, and checking what they hold.

Each file is read once into an object that holds its content, so a scenario needs no disk afterwards.
"""
