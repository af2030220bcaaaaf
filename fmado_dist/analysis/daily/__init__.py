"""Daily values: thresholds, clusters in time, and extremes on the same day."""
