"""Scoring the daemon's own core against a reference."""
