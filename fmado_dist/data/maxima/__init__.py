"""Taking the maxima of seasons or of days, and keeping them in a store."""
