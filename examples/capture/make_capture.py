"""Write the synthetic capture in this folder. No radio was involved.

The echo has two paths behind an I/Q mixer and an amplifier that compresses.
"""

import json
import sys
from pathlib import Path

import numpy as np

from echoless.design.capture import Capture, write_capture
from echoless.design.probe import probe_waveform

COUNT, RATE, CARRIER = 8192, 20e6, 2.45e9
PATHS = ((0.3 - 0.2j, 12.0), (0.05j, 15.4))  # gain, and delay in samples
IMAGE, SATURATION, DC, NOISE_RMS = 0.004, 1.3, 0.01 - 0.004j, 1.5e-4


def main(folder: Path) -> None:
    rng = np.random.default_rng(1)
    tx = probe_waveform(COUNT, bandwidth=0.6, rms=0.25)
    mixed = tx + IMAGE * tx.conj()
    sent = mixed / np.sqrt(1 + np.abs(mixed / SATURATION) ** 2)
    frequencies = np.fft.fftfreq(COUNT)
    channel = sum(gain * np.exp(-2j * np.pi * frequencies * delay) for gain, delay in PATHS)
    noise = rng.normal(0, NOISE_RMS / np.sqrt(2), (2, 2 * COUNT)).view(complex) + DC
    rx = np.fft.ifft(np.fft.fft(sent) * channel) + noise[0]
    for name, samples in (("tx", tx), ("rx", rx), ("noise", noise[1, :2048])):
        capture = Capture(samples, sample_rate=RATE, carrier=CARRIER)
        meta = folder / f"synthetic-{name}.sigmf-meta"
        write_capture(meta, capture)
        fields = json.loads(meta.read_text())
        fields["global"]["core:description"] = "Synthetic: computed by make_capture.py."
        meta.write_text(json.dumps(fields, indent=4) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
