"""Reading a store: lazy Datasets, summaries, tables, and its state."""
