"""The search for the best prices: of one product, of a group, and across products."""
