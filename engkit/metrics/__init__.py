"""Figures of merit, and scorers for searches."""
