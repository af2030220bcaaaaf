"""Each site's own law, and kriging between sites."""
