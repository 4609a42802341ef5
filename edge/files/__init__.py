"""Opening what people and the program have stored: text, and SQLite."""
