"""Each site's own law, checks of its maxima, and kriging between sites."""
