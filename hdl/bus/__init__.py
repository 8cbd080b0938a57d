"""The register bank and the stream wrapper. Names that are not exported here may change."""

from .scaling import spec_echo

__all__ = ["spec_echo"]
