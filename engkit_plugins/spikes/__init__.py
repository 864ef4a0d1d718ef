"""The spikes family."""
