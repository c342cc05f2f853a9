"""A run's life: the lock, checks before publishing, publishing, the summary, and opening a stored run."""
