"""What the station calls each alarm, on the page and to the pager."""

from edge.vitals.alarms import WORDS

ALARM_WORDS = WORDS | {"no_reading": "Cannot read heart rate"}
"""A screen shows both vitals, so each technical alarm names its own."""
