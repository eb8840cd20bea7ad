"""`fdcf leaderboard`: which comparisons it measures, and their tables and pictures."""
