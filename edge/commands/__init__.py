"""One module for each `nicu-edge` command, imported only when it is chosen."""
