"""Columns and tables as declarations, and dataclasses as their rows. Nothing here imports Spark."""
