"""Recordings of I/Q samples, in the formats that radios and their tools save."""

from .formats import read_capture, write_capture
from .samples import Capture

__all__ = ["Capture", "read_capture", "write_capture"]
