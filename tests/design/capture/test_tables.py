import numpy as np
import pytest

from echoless.design.capture import read_capture, tables
from echoless.design.errors import InputError

WORDS = np.random.default_rng(0).integers(-900, 900, (40, 2)).tolist()
COUNTS = np.array(WORDS) @ [1, 1j]
WAVE = COUNTS / 16
ILA = "Sample in Buffer,Sample in Window,TRIGGER,"


@pytest.fixture
def read(tmp_path):
    def read(text, part="", encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_capture(f"{tmp_path}/a.csv{part}").samples

    return read


def rows(pattern):
    return "".join(pattern.format(n=n, i=z.real, q=z.imag) + "\n" for n, z in enumerate(WAVE))


def ila(radix, spell, names="top_i/adc_i[11:0],top_i/adc_q[11:0]"):
    head = f"{ILA}{names}\n" + f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix}\n" * bool(radix)
    return head + "".join(f"{n},{n},0,{spell(i)},{spell(q)}\n" for n, (i, q) in enumerate(WORDS))


PLAIN = "I,Q\n" + rows("{i},{q}")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n") + ",\n",
        PLAIN.replace("-", "\u2212"),
        rows("{i},{q}"),
        rows("{n},{i},{q}"),
        "# I Q\n" + rows("{i:.8e}  {q:.8e}"),
        "0,1\n" + rows("{i},{q}"),
        ",0,1\n" + rows("{n},{i},{q}"),
        "Imag,Real\n" + rows("{q},{i}"),
        "time (s)\tI (V)\tQ (V)\n" + rows("{n}\t{i}\t{q}"),
        "t,In-phase,Quadrature\ns,V,V\n" + rows("{n},{i},{q}"),
        "Bench 2, I and Q\nRate,20000000\n\nrxI,rxQ,\n" + rows("{i},{q},"),
        "sep=;\nI;Q\n" + rows("{i};{q}").replace(".", ","),
        '"I","Q"\n' + rows('"{i}","{q}"').replace(".", ","),
        rows("{i}{q:+}i"),
        rows(" ({i}{q:+}j)"),
    ],
)
def test_spellings_of_one_table(read, text):
    assert np.array_equal(read(text), WAVE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert np.array_equal(read("Mesure à 5 µs\n" + PLAIN, encoding=encoding), WAVE)


@pytest.mark.parametrize(
    ("radix", "spell"),
    [
        ("HEX,HEX", lambda word: f"{word % 4096:03x}"),
        ("SIGNED,SIGNED", str),
        ("UNSIGNED,UNSIGNED", lambda word: word % 4096),
        ("BINARY,BINARY", lambda word: f"{word % 4096:012b}"),
        ("OCTAL,OCTAL", lambda word: f"{word % 4096:o}"),
        ("", lambda word: f"{word % 4096:03X}"),
        ("", str),
    ],
)
def test_ila_radixes(read, radix, spell):
    assert np.array_equal(read(ila(radix, spell)), COUNTS)


def test_offset_binary_must_be_confirmed(read):
    text = ila("UNSIGNED,UNSIGNED", lambda word: word + 2048)
    with pytest.raises(InputError, match="csv-offset"):
        read(text)
    assert np.array_equal(read(text, ":csv-offset"), COUNTS)


def test_a_packed_bus_with_a_strobe(read):
    text = f"{ILA}tdata[31:0],tvalid\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,HEX\n"
    for n, (i, q) in enumerate(WORDS):
        text += f"{2 * n},{2 * n},0,{q % 65536:04x}{i % 65536:04x},1\n"
        text += f"{2 * n + 1},{2 * n + 1},0,0000dead,0\n"
    assert np.array_equal(read(text, ":tdata[15:0],tdata[31:16],tvalid"), COUNTS)


def test_two_signals_in_one_table(read):
    text = "tx_i,tx_q,rx_i,rx_q\n" + rows("{q},{i},{i},{q}")
    for part in (":rx", ":RX_I,rx_q", ":3,4"):
        assert np.array_equal(read(text, part), WAVE)
    with pytest.raises(InputError, match="FILE:tx_i,tx_q, FILE:rx_i,rx_q"):
        read(text)


def test_a_mark_that_may_group_thousands(read):
    text = "I;Q\n1.234;-2.500\n12;3.000\n"
    with pytest.raises(InputError, match="csv-point or FILE:csv-comma"):
        read(text)
    assert read(text, ":csv-point").tolist() == [1.234 - 2.5j, 12 + 3j]
    assert read(text, ":csv-comma").tolist() == [1234 - 2500j, 12 + 3000j]
    assert read(text + "0,5;1.000,5\n")[-1] == 0.5 + 1000.5j


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN + "0.5", "line 42 has 1 cells.*truncated"),
        (PLAIN + "0,5,0,25\n", "line 42 has 4 cells"),
        (PLAIN + "NaN,1\n", "line 42: 'NaN'"),
        (PLAIN + "#DIV/0!,1\n", "line 42: '#DIV/0!'"),
        (PLAIN + ",1\n", "line 42: ''"),
        (PLAIN + PLAIN, "line 42: 'I'"),
        ("#N/A,1\n" + rows("{i},{q}"), "line 1: '#N/A'"),
        ("mag,phase\n" + rows("{i},{q}"), "cannot tell I and Q"),
        (rows("{i},{q},{q}"), "cannot tell I and Q"),
        (rows("{n},{i}"), "cannot tell I and Q"),
        (rows("{i}"), "Q is missing"),
        ("I,Q\n", "no rows of numbers"),
        ("I,Q,valid\n1,2,1\n3,4,0\n", "'valid' is low"),
        (ila("HEX,HEX", lambda word: f"{word % 4096:x}", "i,q"), "no width"),
        (ila("ASCII,ASCII", str), "radix 'ASCII'"),
        (ila("SIGNED,SIGNED", str) + "40,40,0,5000,0\n", "not a 12-bit word"),
        (ila("SIGNED,SIGNED", str) + "40,0,0,1,1\n", "several ILA windows"),
    ],
)
def test_refusals_name_the_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_blocks_join_without_loss_and_lines_keep_their_numbers(read, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK", 100)
    assert np.array_equal(read(PLAIN), WAVE)
    with pytest.raises(InputError, match="line 42"):
        read(PLAIN + "1,x\n")
