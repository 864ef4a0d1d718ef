"""Sort together the channels that see the same fibres."""
