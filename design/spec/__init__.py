"""The typed, validated spec."""

from .io import dump_spec, load_spec, override, parse_spec
from .schema import Modulation, Spec, Target

__all__ = ["Modulation", "Spec", "Target", "dump_spec", "load_spec", "override", "parse_spec"]
