"""The parts of `MatchingSorter`: whitening, clustering and template matching."""
