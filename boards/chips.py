"""What each FPGA holds."""

import re
from dataclasses import dataclass

from ..design import InputError
from ..design.spec import Target


@dataclass(frozen=True)
class Chip:
    target: Target
    dsps: int
    luts: int
    ram_kbit: int

    @property
    def usual_hz(self) -> float:
        """The clock for a spec that has no real sample rate."""
        return 36e6 if self.target == "ice40" else 100e6


_CHIPS = {
    "iCE40UP5K": Chip("ice40", 8, 5280, 120),
    r"LFE5U-12F": Chip("ecp5", 28, 12144, 576),
    r"LFE5U(M|M5G)?-25F": Chip("ecp5", 28, 24288, 1008),
    r"LFE5U(M|M5G)?-45F": Chip("ecp5", 72, 43848, 1944),
    r"LFE5U(M|M5G)?-85F": Chip("ecp5", 156, 83640, 3744),
    r"xc7a15ti?": Chip("xilinx7", 45, 10400, 900),
    r"xc7a35ti?": Chip("xilinx7", 90, 20800, 1800),
    r"xc7a100ti?": Chip("xilinx7", 240, 63400, 4860),
    r"xc7a200ti?": Chip("xilinx7", 740, 134600, 13140),
    r"xc7s25": Chip("xilinx7", 80, 14600, 1620),
    r"xc7s50": Chip("xilinx7", 120, 32600, 2700),
    r"xc7z010": Chip("xilinx7", 80, 17600, 2160),
    r"xc7z020": Chip("xilinx7", 220, 53200, 5040),
    # Any other gets the family's most logic and little RAM, which leaves the verdict to the tools.
    r"xc7\w+": Chip("xilinx7", 3600, 1221600, 180),
}


def find_chip(device: str) -> Chip:
    for pattern, chip in _CHIPS.items():
        if re.fullmatch(pattern, device, re.IGNORECASE):
            return chip
    raise InputError(
        f"the device {device} is not supported. Use an iCE40 UP5K, an ECP5 or a Xilinx 7 series."
    )
