"""Studies of max-stable fields, their fits, and extremes on the same day."""
