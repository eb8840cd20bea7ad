"""The environments. Build them with `gym.make` and `gym.make_vec`.

A `Runner` plays a task on a batch, and each environment class adapts it to one library. The single
environment is a batch of one.
"""
