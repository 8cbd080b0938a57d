"""From a spec to a fixed-point canceler."""
