"""The simulator, its decisions and objectives, the forms of asking an agent, and the table of tasks."""
