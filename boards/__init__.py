"""Bitstreams for FPGA boards. Names that are not exported here may change."""

from .build import Build, build_bitstream

__all__ = ["Build", "build_bitstream"]
