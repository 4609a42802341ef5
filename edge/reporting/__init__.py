"""Text for people: errors, log lines and tables."""
