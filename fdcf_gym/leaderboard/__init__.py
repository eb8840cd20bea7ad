"""`fdcf leaderboard`: which comparisons it makes, and the page that shows them."""
