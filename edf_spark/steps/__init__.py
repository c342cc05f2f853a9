"""Fit, pool, judge and plan, on batches of products. Spark's tasks and the pandas path both call these."""
