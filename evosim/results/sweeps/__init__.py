"""The results of a sweep: its folder, and summaries that are built up from batches."""
