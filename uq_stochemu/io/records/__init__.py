"""Ground-motion records, one at a time or for a table of stations."""
