"""Spark SQL from the input tables to what the models and plans read."""
