"""A station's data for use elsewhere: a study's export, and backups."""
