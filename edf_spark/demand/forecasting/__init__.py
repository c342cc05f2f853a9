"""Demand on coming days, from a fitted model."""
