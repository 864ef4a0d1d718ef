"""The decoding family."""
