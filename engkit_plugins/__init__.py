"""The stages, readers and recipes that ship with engkit, one plugin per family."""
