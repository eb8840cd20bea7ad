"""Gymnasium shells over the model. Internal: build them with `gym.make` and `gym.make_vec`.

A `Network` simulates a batch, a `Game` adds a task's actions and rewards, and each shell adapts a `Game`
to one library. The single environment is a batch of one.
"""
