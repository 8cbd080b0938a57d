"""Changes to the paper's example, each of which gives the core another structure."""

from support import designed

SMALL = {"signal__modulation": "qpsk", "frontend__gain": 30}
_RC = {"num": [1.0], "den": [0.5, 1.0]}

RADIOS = {
    "paper": {},
    "early echo": {
        **SMALL,
        "signal__samples_per_symbol": 3,
        "coupling__path": [{"gain": 0.3, "delay": 0.31}, {"gain": 0.1, "delay": 1.77, "phase": 40}],
    },
    "late echo": {
        **SMALL,
        "coupling__path": [{"gain": 0.2, "delay": 10.0}, {"gain": 0.1, "delay": 2000.25}],
    },
    "unequal branches": {
        **SMALL,
        "frontend__antialias": {
            "ii": _RC,
            "qq": {"num": [0.9], "den": [0.7, 1.0]},
            "iq": {"num": [0.1], "den": [0.5, 1.0]},
        },
    },
    "channels": {
        **SMALL,
        "channel__before": [[1.0, 0.0], [0.2, 0.3]],
        "channel__after": [[0.7, -0.4], [0.0, 0.0], [0.1, 0.1]],
        "canceler__delay": 9,
    },
    "offset and noise": {**SMALL, "frontend__dc": [3.0, -2.0], "frontend__noise": 0.01},
    "distortion": {**SMALL, "amplifier__distortion": 0.03, "amplifier__iq_gain": 1.03},
}


def radio_design(name, clocks=1, target="generic", **changes):
    hardware = {"hardware__clocks_per_sample": clocks, "hardware__target": target}
    return designed(**RADIOS[name] | hardware | changes)
