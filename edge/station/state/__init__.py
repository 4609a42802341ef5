"""One bed's alarms and settings. Nothing here has a clock, a lock or a disk."""
