"""The decisions, the objectives, and the table of tasks that combines them."""
