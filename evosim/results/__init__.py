"""Results: tables, provenance and storage."""
