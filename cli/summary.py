"""The few lines that the main commands print."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..design import Design
    from ..sim import Verification


def hertz(value: float, unit: str = "Hz") -> str:
    scale, prefix = next(
        (s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, "")) if value >= s or s == 1
    )
    return f"{value / scale:.4g} {prefix}{unit}"


def design_lines(design: "Design") -> dict[str, str]:
    spec = design.spec
    lines = {
        "echo": f"{design.echo_db:+.1f} dB relative to the wanted signal",
        "gamma": f"{design.gamma:.5g} optimal, {design.gamma_fir:.5g} as an FIR "
        f"({design.gamma_fir / design.gamma - 1:+.1%}), at noise {design.noise:.3g}; "
        f"waveform cost J {design.waveform_cost:.3g}",
        "predicted EVM": f"{design.predicted_evm_db:.1f} dB for {spec.signal.modulation}; "
        f"the converters' floor is {design.floor_evm_db:.1f} dB",
        "word lengths": ", ".join(f"{word} {bits}" for word, bits in design.word_lengths.items()),
    }
    if design.learner:
        lines["start-up"] = f"relays after {design.learner.start_up:,} samples of training"
    return lines


def hardware_lines(design: "Design") -> dict[str, str]:
    hardware, rate = design.spec.hardware, design.spec.signal.sample_rate
    clocks = hardware.clocks_per_sample
    return {
        "multipliers": f"{design.multipliers} on {hardware.target}",
        "latency": f"{design.latency} samples in the pipeline; {design.delay_samples} in all",
        "sample rate": f"{hertz(rate, 'S/s')} needs a clock of {hertz(rate * clocks)} "
        f"({clocks} clock{'s' * (clocks > 1)} a sample)",
    }


def verification_lines(result: "Verification") -> dict[str, str]:
    cosimulation = result.cosimulation
    return {
        "RTL": f"bit-true on all {cosimulation.cycles:,} cycles; "
        f"within {cosimulation.deviation:.1f} DAC steps of floating point "
        f"(bound {cosimulation.bound:.1f})",
        "measured EVM": f"{result.evm_db:.1f} dB over {len(result.run.dac) - result.settled:,} "
        f"samples, at a delay of {result.measured_delay}",
    }


def show(lines: dict[str, str]) -> None:
    width = max(map(len, lines))
    for name, text in lines.items():
        print(f"{name:<{width}}  {text}")
