"""The shipped agents: a run's folder for each task. docs/training.md has the commands that made them."""
