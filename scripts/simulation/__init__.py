"""Shops with known demand, for the tests and the benchmarks."""
