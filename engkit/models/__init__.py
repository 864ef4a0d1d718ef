"""Fitted pipelines at work: windows, streams, saving and pipeline files.

Its public names are those of `engkit` itself.
"""
