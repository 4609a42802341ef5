"""Repairing what is stored: after damage, a rollback, an undo, or withdrawn consent."""
