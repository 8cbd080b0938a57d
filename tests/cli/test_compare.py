import json

import pytest
from matplotlib.image import imread
from support import EXAMPLES

from echoless.cli.main import main


def compare(output, *options):
    return main(["compare", str(EXAMPLES / "paper.toml"), "-o", str(output), *options])


def test_json_is_one_object_and_the_plots_are_drawn(tmp_path, capsys):
    assert compare(tmp_path, "--json") == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result["conventional_db"] == pytest.approx(-12, abs=1)
    assert result["subspace_db"] < -55
    assert 0 < result["subspace_waveform_cost"] < result["subspace_gamma"]
    assert result == json.loads((tmp_path / "compare.json").read_text())
    assert "reconstruction" in err
    for name in ("pulse.png", "error.png"):
        pixels = imread(tmp_path / name)
        assert (pixels[..., 2] - pixels[..., 0] > 0.3).sum() > 1000  # a blue trace


def test_a_failed_run_leaves_earlier_output_whole(tmp_path, capsys):
    assert compare(tmp_path) == 0
    assert "conventional (reconstruction)" in capsys.readouterr().out
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert (
        compare(tmp_path, "--json", "--set=frontend.gain=1e9", "--set=coupling.path.0.gain=1e9")
        == 2
    )
    out, err = capsys.readouterr()
    assert not out and "Lower frontend.gain" in err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
