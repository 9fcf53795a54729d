"""Running a sweep: its design, its batches, and where they run."""
