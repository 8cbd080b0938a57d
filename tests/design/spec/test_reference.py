"""docs/spec.md against the schema."""

import json
import re
import tomllib
from typing import get_args

import pytest
from support import ROOT

from echoless.design.spec import Spec, parse_spec
from echoless.design.spec.table import Table

PAGE = (ROOT / "docs" / "spec.md").read_text(encoding="utf-8")


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return [annotation]
    return [table for inner in get_args(annotation) for table in tables_in(inner)]


def schema_keys(table=Spec, section=""):
    """Each (section, key) and its field. A section with a heading of its own needs no row."""
    for key, field in table.model_fields.items():
        inner = tables_in(field.annotation)
        if section or not inner:
            yield (section, key), field
        if key not in ("relay", "ii", "qq", "iq", "qi"):
            for child in inner:
                yield from schema_keys(child, f"{section}.{key}".lstrip("."))


def documented_defaults():
    rows, section = {}, ""
    for line in PAGE.splitlines():
        if heading := re.match(r"#+ `\[*([\w.]+)", line):
            section = heading[1]
        elif row := re.match(r"\| `(\w+)` \| (.+?) \|", line):
            rows[section, row[1]] = row[2].strip("`")
    return rows


FIELDS, ROWS = dict(schema_keys()), documented_defaults()


def test_every_key_has_a_row_and_every_row_a_key():
    assert ("coupling.measured.terms", "tap") in FIELDS
    assert ROWS.keys() == FIELDS.keys()
    assert "(boards.md)" in PAGE.split("## `[relay]`")[1]


@pytest.mark.parametrize("key", FIELDS, ids=".".join)
def test_the_default_is_the_schemas(key):
    field = FIELDS[key]
    assert (ROWS[key] == "required") == field.is_required()
    if isinstance(field.default, int | float | str | tuple) and field.default != ():
        assert json.loads(ROWS[key]) == json.loads(json.dumps(field.default))


def test_the_first_example_is_a_whole_spec():
    spec = parse_spec(tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]))
    assert spec.coupling.path[0].delay == 413e-9
