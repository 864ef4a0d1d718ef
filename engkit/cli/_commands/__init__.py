"""The commands that no job brings. Each module has a function of its own name."""
