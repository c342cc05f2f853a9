"""Reviewers' decisions, and what they let through."""
