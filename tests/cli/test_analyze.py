import json

import pytest
from support import EXAMPLES

from echoless.cli.commands.analyze import _show
from echoless.cli.main import main

ANALYZE = ["analyze", str(EXAMPLES / "paper.toml")]


def test_a_weak_echo_leaves_wide_margins_and_the_error_rate_of_theory(tmp_path, capsys):
    picture = tmp_path / "new" / "overview.png"
    weak = ["--set", "frontend.gain=1", "--set", "signal.modulation=qpsk"]
    assert main([*ANALYZE, *weak, "--json", "--picture", str(picture)]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["margins"]["phase"]["stable"] == [None, None]
    assert 10 < found["margins"]["phase"]["meets_limit"][1] < 40
    assert found["ber"]["measured"] == pytest.approx(found["ber"]["theory"], rel=0.05, abs=0)
    timing = found["timing"]
    assert (
        timing["ofdm_evm_db"][0] < timing["ofdm_evm_db"][-1] < timing["single_carrier_evm_db"][-1]
    )
    assert picture.read_bytes().startswith(b"\x89PNG")

    found["margins"] = {"gain": {"unit": "dB", "stable": (-2.0, 1.5), "meets_limit": None}}
    _show(found, -20.0)
    assert "gain -2 dB to +1.5 dB never" in " ".join(capsys.readouterr().out.split())


def test_a_picture_of_unknown_kind_is_refused(tmp_path, capsys):
    assert main([*ANALYZE, "--picture", str(tmp_path / "overview.bmp")]) == 2
    assert ".png" in capsys.readouterr().err
