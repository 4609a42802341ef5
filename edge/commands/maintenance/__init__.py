"""The commands that look after a box or a station while it runs."""
