"""Studies of the correlation of losses, and of a portfolio's loss."""
