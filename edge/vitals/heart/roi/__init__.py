"""Finding and tracking the skin that shows a pulse."""
