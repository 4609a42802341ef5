"""What the program tells people: errors, changes of state, tables and its version."""
