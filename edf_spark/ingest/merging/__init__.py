"""Joining typed rows to those that a table already holds."""
