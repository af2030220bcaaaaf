"""The laws of single sites: fits, limits of levels, pooling over sites, and kriging."""
