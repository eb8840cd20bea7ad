"""All that deals with a user's wrappers: copying them, checking what was played under them, undoing them."""
