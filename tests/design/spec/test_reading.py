import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from echoless.cli.main import main
from echoless.design.errors import InputError
from echoless.design.spec import dump_spec, load_spec, override, parse_spec

CLEAN = """\
[signal]
sample_rate = 2e7
modulation = "16qam"
[frontend]
gain = 100.0
antialias = { type = "butterworth", order = 3, cutoff = 8e6 }
[[coupling.path]]
gain = 0.1
delay = 5e-7
[canceler]
delay = 5
"""
SPEC = parse_spec(tomllib.loads(CLEAN))
FILTER = '{ type = "butterworth", order = 3, cutoff = 8e6 }'


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "relay.toml").write_bytes(text.encode(encoding))
        return tmp_path / "relay.toml"

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp437",
        "mac-roman",
    ],
)
def test_encodings_and_line_ends(save, encoding, newline):
    text = "# Relais à 20°\n" + CLEAN.replace("5e-7", '"0.5 µs"')
    assert load_spec(save(text.replace("\n", newline), encoding)) == SPEC


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1253", "euc-kr"])
def test_the_greek_mu_of_legacy_code_pages(save, encoding):
    assert load_spec(save(CLEAN.replace("5e-7", '"0.5 \u03bcs"'), encoding)) == SPEC


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *[
            ("2e7", f'"{text}"')
            for text in ("20 MHz", "20MS/s", "20 msps", "20mhz", "0.02 GHz", "20M")
        ],
        *[("5e-7", f'"{text}"') for text in ("0.5 µs", "0.5us", "500 NS", ".0005 ms", "5e-7 s")],
        ("0.1", '"-20 dB"'),
        ("0.1", '"\u221220dB"'),
        ("100.0", '"+40 DB"'),
        ("100.0", "100"),
        ("2e7", "\u00a0\u201c20\u202fMHz\u201d"),
        ('"16qam"', '"16-QAM"'),
        ('"butterworth"', '"ButterWorth"'),
    ],
)
def test_values_as_people_type_them(save, clean, typed):
    assert load_spec(save(CLEAN.replace(clean, typed))) == SPEC


def magnitude(frequency, **antialias):
    transfer = override(SPEC, {"frontend.antialias": antialias | {"cutoff": "8 MHz"}})
    num, den = transfer.frontend.antialias.polynomials(2e7)
    s = 2j * np.pi * np.asarray(frequency) * 8e6 / 2e7
    return np.abs(np.polyval(num, s) / np.polyval(den, s))


def test_named_filters_match_their_textbook_responses():
    w = np.array([0, 0.3, 1, 2.5])
    assert magnitude(w, type="Butterworth", order=4) == pytest.approx((1 + w**8) ** -0.5)
    assert magnitude(w, type="RC") == pytest.approx((1 + w**2) ** -0.5)
    assert magnitude(w, type="rc", order=2) == pytest.approx(1 / (1 + w**2))
    chebyshev = (1 + (10**0.1 - 1) * (4 * w**3 - 3 * w) ** 2) ** -0.5
    assert magnitude(w, type="Chebyshev", order=3, ripple="1 dB") == pytest.approx(chebyshev)
    s = 1j * w * np.sqrt(1.5 * (np.sqrt(5) - 1))  # where 3/(s² + 3s + 3) is 3 dB down
    assert magnitude(w, type="Bessel", order=2) == pytest.approx(np.abs(3 / (s**2 + 3 * s + 3)))


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("sample_rate", "samplerate", ["samplerate", "Did you mean 'sample_rate'"]),
        ("[frontend]", "[front_end]", ["Did you mean 'frontend'"]),
        ("delay = 5\n", "adc_bits = 5\n", ["adc_bits", "[frontend]"]),
        ("16qam", "16qan", ["signal.modulation", "Did you mean '16qam'"]),
        ("100.0", "nan", ["frontend.gain", "finite"]),
        ("100.0", '"1e999"', ["frontend.gain", "finite"]),
        ("100.0", "true", ["frontend.gain", "Write"]),
        ("2e7", '"20 ns"', ["signal.sample_rate", "unit 'ns'"]),
        ("2e7", '"1,500 kHz"', ["signal.sample_rate", "ambiguous"]),
        ("2e7", "20 MHz", ["line 2", "quotes"]),
        (FILTER, "{ num = [1], den = [1e-8, -1] }", ["frontend.antialias", "unstable"]),
        (FILTER, "{ num = [1], den = [1, 0] }", ["frontend.antialias", "unstable"]),
        (FILTER, "{ num = [1, 0, 0], den = [1e-8, 1] }", ["frontend.antialias", "improper"]),
        (FILTER, '{ type = "rc", order = 9, cutoff = 1e300 }', ["cutoff", "too large"]),
        ("order = 3", "order = 300", ["order", "10 or less"]),
        ("delay = 5\n", "delay = 4\n", ["canceler.delay", "Np/2 < mN", "5 or more"]),
        ("delay = 5\n", "delay = 1000000\n", ["canceler.delay", "too large"]),
        ("5e-7", "413", ["coupling.path[0].delay", "limit of 65536"]),
        (CLEAN[CLEAN.index("order") :], "", ["not valid TOML", "whole"]),
        (CLEAN[CLEAN.index("[[") :], "", ["coupling", "missing"]),
        ("[canceler]", "[signal]", ["not valid TOML", "line 10"]),
        ("[canceler]", "[coupling.measured]\ndelay = 1\ntaps = [[1, 0]]\n[canceler]", ["either"]),
        (CLEAN, "", ["no settings"]),
        (CLEAN, "\0\1\2" * 9, ["not a text file"]),
        pytest.param(CLEAN, "#" * (5 << 20), ["larger than 4 MiB"], id="huge"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_specs_exit_2_with_key_and_remedy(save, capsys, clean, typed, words):
    path = save(CLEAN.replace(clean, typed))
    assert main(["design", str(path), "-o", str(path.parent / "out")]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in [path.name, *words]), message


def test_truncated_utf16(save):
    path = save(CLEAN, "utf-16")
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated"):
        load_spec(path)


NUMBERS = st.floats() | st.integers()
KEYS = ["signal.sample_rate", "frontend.antialias", "frontend.antialias.cutoff", "coupling.path"]


@given(
    st.sampled_from(KEYS),
    NUMBERS
    | st.text()
    | st.lists(NUMBERS)
    | st.fixed_dictionaries(dict.fromkeys(("num", "den"), st.lists(NUMBERS, max_size=4))),
)
def test_any_value_is_refused_or_survives_a_round_trip(key, value):
    try:
        spec = override(SPEC, {key: value})
    except InputError as error:
        assert any(section in str(error) for section in ("signal", "frontend", "coupling"))
    else:
        assert parse_spec(tomllib.loads(dump_spec(spec))) == spec
