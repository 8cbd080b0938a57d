import pytest
from scipy.io import loadmat
from support import EXAMPLES, example

from echoless.cli.main import main
from echoless.design import design_canceler


def export(output, *options):
    return main(["export", str(EXAMPLES / "paper.toml"), "-o", str(output), *options])


def test_the_specs_noise_is_used_and_a_failed_run_keeps_the_file(tmp_path, capsys):
    assert export(tmp_path, "--set=canceler.noise=0.01") == 0
    assert "waveform cost J" in capsys.readouterr().out
    saved = (tmp_path / "systems.mat").read_bytes()
    assert loadmat(tmp_path / "systems.mat")["gamma"] == pytest.approx(0.013782, rel=0.01)

    assert export(tmp_path, "--set=canceler.noise=0.01", "--set=coupling.path.0.delay=3000") == 2
    assert "limited to 1024" in capsys.readouterr().err
    assert (tmp_path / "systems.mat").read_bytes() == saved


def test_by_default_the_noise_is_the_designs(tmp_path):
    assert export(tmp_path) == 0
    saved, design = loadmat(tmp_path / "systems.mat"), design_canceler(example())
    assert (saved["noise"].item(), saved["gamma"].item()) == pytest.approx(
        (design.noise, design.gamma)
    )
