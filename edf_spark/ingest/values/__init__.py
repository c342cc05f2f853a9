"""Typing values, and saying why a row is rejected."""
