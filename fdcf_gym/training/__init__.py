"""`fdcf train`: recipes, the methods that learn, and a run's folder."""
