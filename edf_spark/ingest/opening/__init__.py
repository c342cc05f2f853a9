"""Finding a source's files, and reading them as they are."""
