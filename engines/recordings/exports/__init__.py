"""What a station and a bedside monitor export over weeks, laid side by side by clock time."""
