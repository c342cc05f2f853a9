"""Shops with known demand, for the demo, the tests and the benchmarks."""
