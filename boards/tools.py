"""Where the FPGA tools are: the packaged YoWASP builds, unless a variable names another."""

import os

from ..sim.tools import require


def variable(tool: str) -> str:
    """The environment variable that overrides a tool, as in Amaranth: NEXTPNR_ECP5."""
    return tool.upper().replace("-", "_")


def find_tool(tool: str) -> str:
    """The path of yosys, nextpnr-ice40, nextpnr-ecp5, icepack or ecppack."""
    name = variable(tool)
    if override := os.environ.get(name):
        return require(override, f"Correct {name}, or unset it to use the packaged tool.")
    return require(f"yowasp-{tool}", f"Install Echoless again, or name another {tool} in {name}.")
