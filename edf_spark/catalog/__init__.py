"""What a run knows of the whole shop and of each item, and the fits of a batch."""
