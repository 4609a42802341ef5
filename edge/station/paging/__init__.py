"""Passing alarms on to the unit's pager."""
