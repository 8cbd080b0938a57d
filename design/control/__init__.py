"""H∞ synthesis of the canceler. Names that are not exported here may change."""

from .systems import Systems, design_systems

__all__ = ["Systems", "design_systems"]
