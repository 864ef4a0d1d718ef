"""The readers family."""
