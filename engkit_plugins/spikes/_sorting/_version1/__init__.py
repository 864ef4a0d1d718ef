"""The matcher of version 1 model files, kept so that they give the spikes that they gave."""
