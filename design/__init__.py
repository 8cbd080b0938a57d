"""From a spec to a fixed-point canceler. Names that are not exported here may change."""

from .canceler import design_canceler
from .errors import CheckError, EcholessError, InputError, ToolError
from .model import CoreModel
from .result import Design
from .spec import Spec, load_spec, override, parse_spec
from .store import load_design, save_design

__all__ = [
    "CheckError",
    "CoreModel",
    "Design",
    "EcholessError",
    "InputError",
    "Spec",
    "ToolError",
    "design_canceler",
    "load_design",
    "load_spec",
    "override",
    "parse_spec",
    "save_design",
]
