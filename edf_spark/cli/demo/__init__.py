"""`edf demo`, and its shop, whose demand is known."""
