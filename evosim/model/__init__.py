"""Models: expressions, validation, readers and the built-in files."""
