"""The environments. Build them with `gym.make` and `gym.make_vec`.

A `Game` plays a task on a batch, and each shell adapts it to one library. The single environment is a
batch of one.
"""
