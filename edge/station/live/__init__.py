"""The ward as it is now, and what a nurse does to it."""
