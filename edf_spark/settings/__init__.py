"""Declaring, checking and reading settings."""
