"""`echoless identify`: fit the echo in a recording, and write a spec for it."""

import argparse
import json
import logging
from pathlib import Path

from ..captures import add_captures, add_radio, protect_captures, quantity, read_captures
from ..options import Commands

_log = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    summary = "fit the echo in a recording, and write a spec for it"
    parser = commands.add_parser("identify", help=summary, description=summary)
    add_captures(parser)
    parser.add_argument(
        "--order",
        type=int,
        default=1,
        metavar="N",
        help="3, 5, 7 or 9 adds amplifier distortion and the I/Q image; default: 1, linear",
    )
    parser.add_argument(
        "--max-terms",
        type=int,
        metavar="N",
        help="taps and distortion terms together; default: 24, or as needed for a linear fit",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="SPEC", help="write a whole spec")
    parser.add_argument("--json", action="store_true", help="print the fit as one JSON object")
    add_radio(parser)
    parser.add_argument(
        "--gain", metavar="RATIO", help="frontend.gain, as in 30dB; default: the largest supported"
    )
    parser.add_argument(
        "--delay",
        type=int,
        metavar="SAMPLES",
        help="the first tap's delay from DAC to ADC, if tx and rx did not start together",
    )
    for side in ("adc", "dac"):
        parser.add_argument(
            f"--{side}-bits",
            type=int,
            default=16,
            choices=range(4, 25),
            metavar="N",
            help="4 to 24; default: 16",
        )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from ...design.files import write_file
    from ...design.identify import identify_echo, relay_spec
    from ...design.identify.fit import term_limit
    from ...design.identify.summary import Summary
    from ...design.spec.units import parse_frequency, parse_ratio

    rate = quantity("--rate", arguments.rate, parse_frequency)
    carrier = quantity("--carrier", arguments.carrier, parse_frequency)
    gain = quantity("--gain", arguments.gain, parse_ratio)
    term_limit(arguments.order, arguments.max_terms)
    protect_captures(arguments, arguments.output)

    tx, rx, noise = read_captures(arguments)
    fit = identify_echo(
        tx, rx, noise, order=arguments.order, max_terms=arguments.max_terms, sample_rate=rate
    )
    fit = replace(fit, carrier=carrier or fit.carrier)
    summary = Summary(fit, gain, arguments.delay, arguments.adc_bits)
    for warning in summary.cautions():
        _log.warning(warning)
    if arguments.output:
        spec = relay_spec(
            fit,
            gain=gain,
            delay=arguments.delay,
            adc_bits=arguments.adc_bits,
            dac_bits=arguments.dac_bits,
        )
        write_file(arguments.output, summary.spec_text(spec, tx.name, rx.name))
        for note in summary.notes():
            _log.info(note)
        _log.info("wrote %s", arguments.output)
    print(json.dumps(summary.record()) if arguments.json else summary.text())
