"""`fdcf speed`: times and memory, against the project's targets."""
