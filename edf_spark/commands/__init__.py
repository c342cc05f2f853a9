"""What each command beyond `run` and `plan` does. The command line and the Python API share these."""
