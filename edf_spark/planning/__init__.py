"""The line from a fit to a published price: start at `line.py`."""
