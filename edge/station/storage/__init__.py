"""The ward's past, in SQLite."""
