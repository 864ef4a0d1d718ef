"""The family's hooks."""
