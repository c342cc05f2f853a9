"""Fitting one product's model, and pooling the fits of a catalog."""
