"""One bed's alarms and settings. Nothing here has a thread, a socket or a disk."""
