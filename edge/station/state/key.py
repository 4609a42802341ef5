"""How a bed is named."""

Key = tuple[str, str]
"""Ward and bed."""
