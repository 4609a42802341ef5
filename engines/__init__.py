"""How the networks are made and judged."""
