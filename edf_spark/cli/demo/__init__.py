"""The demo's shop, whose demand is known."""
