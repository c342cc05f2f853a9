"""The checks on inputs and plans, and the caps on price changes."""
