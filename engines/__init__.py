"""How the networks are made and judged."""

import edge  # noqa: F401  It installs the former names, those of this package among them.
