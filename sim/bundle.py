"""The files that `echoless generate` writes."""

from ..design import Design


def generated_files(design: Design, verilog: str) -> dict[str, str]:
    """Each file's name and text, given the core's Verilog."""
    return {f"{design.spec.hardware.name}.v": verilog}
