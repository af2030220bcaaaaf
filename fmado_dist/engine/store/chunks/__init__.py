"""The files of results: chunks of one cell or of a tile, their records, and what those note."""
