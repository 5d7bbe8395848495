"""The schema, the checks beyond it, and reading files as they come."""

import gzip
import json

import jsonschema
import pytest

import fakemodel as fm
from fakemodel.support import files
from tests.helpers import EXPECTED, ROOT, modifier, reference

SHAPE = "/channels/0/samples/1/modifiers/1"
TEXT = (ROOT / "workspaces" / "simple.json").read_text()


def change(path, value):
    return {"op": "add", "path": path, "value": value}


FAULTS = {
    'samples[1] "fakes" > beta: 3 values for 2 categories (w1, w2)': change(
        f"{SHAPE}/data/beta", [0.2, 0.3, 0.5]
    ),
    "alpha: the values sum to 0.9, not 1": change("/channels/0/samples/0/modifiers/1/data/alpha", {"2": 0.9}),
    'unknown category "w11" in "w11:T w2:L"; did you mean "w1"?': change(
        "/observations/0/data/0/w11:T w2:L", 1
    ),
    "a multiplicity that no sample can produce": change("/observations/0/data/0/w1:T", 1),
    "real and fake efficiency are equal": change("/categories/0/real_efficiency", 0.1),
    '"mu" is a different kind of parameter': change(
        "/channels/0/samples/1/modifiers/-", modifier("mu", "shapefactor")
    ),
    '"signal_tree" has another definition': change(f"{SHAPE}/name", "signal_tree"),
    'the count of "w1:T w2:T" is negative': change("/observations/0/data/0/w1:T w2:T", -2),
    "must be at most 1, not 20": change("/categories/1/fake_efficiency", 20),
    'unknown key "rol"; did you mean "role"?': change("/channels/0/samples/1/rol", "fake"),
    'none can pass "3T"': change("/channels/0/selection", "3T"),
    "needs exactly one shape modifier": {"op": "remove", "path": SHAPE},
    "format version 2 is newer": change("/fakemodel", 2),
    "1 to 6 are allowed": change("/observations/0/data/0/" + "w1:T " * 7, 1),
    "2,001 categories; the limit is 2,000": change("/categories", [{}] * 2001),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(message):
    assert message in str(fm.validate(reference("simple"), patch=[FAULTS[message]]))


def test_all_faults_come_at_once(cli, tmp_path):
    messages = [list(FAULTS)[i] for i in (0, 2, 4, 5, 7, 8, 9)]
    (tmp_path / "ws.json").write_text(TEXT)
    (tmp_path / "patch.json").write_text(json.dumps([FAULTS[message] for message in messages]))
    found = cli("validate", "ws.json", "--patch", "patch.json", "--json", status=1)
    assert (found["valid"], len(found["errors"])) == (False, len(messages))
    text = cli("limit", "ws.json", "--patch", "patch.json", status=1).stderr
    assert all(message in text for message in messages)


def test_the_schemas_work_on_their_own():
    for path in (ROOT / "schemas").glob("*.json"):
        jsonschema.Draft7Validator.check_schema(json.loads(path.read_text()))
    schema = json.loads((ROOT / "schemas" / "workspace.schema.json").read_text())
    validator = jsonschema.Draft7Validator(schema)
    for spec in (*map(reference, EXPECTED), fm.example("dilepton").to_dict()):
        assert validator.is_valid(spec | {"$schema": "workspace.schema.json"})
        assert fm.validate(spec | {"$schema": "workspace.schema.json"}).valid
    assert not validator.is_valid(json.loads(TEXT.replace('">=2T"', '"two"')))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_change_nothing(encoding, pack, tmp_path):
    (tmp_path / "ws").write_bytes(pack(TEXT.replace("\n", "\r\n").encode(encoding)))
    assert fm.Workspace.load(tmp_path / "ws") == json.loads(TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            TEXT.replace('"w1:T w2:L"', '"w1:T w2:T"'),
            r'observations\[0\] "SR" > data\[0\]: duplicate key "w1:T w2:T"',
        ),
        (TEXT.replace("0.8", "NaN"), r'categories\[0\] "w1" > real_efficiency: not a finite number'),
        (TEXT.replace("0.8", "1e999"), "real_efficiency: not a finite number"),
        (TEXT.replace("[1.0]", "[1.0,]"), r"line \d+, column \d+: trailing comma"),
        (TEXT[: len(TEXT) // 2], r"line \d+, column \d+: .*truncated"),
        ("", "the file is empty"),
        ("[" * 40 + "]" * 40, "limit of 32 levels"),
        ("[" * 1_000_000, "limit of 32 levels"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        ("[1]", "must be an object"),
    ],
    ids=range(10),
)
def test_broken_files(content, message, tmp_path):
    (tmp_path / "ws").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(fm.InputError, match=message):
        fm.Workspace.load(tmp_path / "ws")


def test_the_size_limit_applies_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    (tmp_path / "ws").write_bytes(gzip.compress(b" " * 2**21))
    with pytest.raises(fm.InputError, match="limit of 1 MiB"):
        fm.Workspace.load(tmp_path / "ws")


def test_labels_in_any_order_add_up():
    spec = reference("simple")
    spec["observations"][0]["data"][0] |= {"w1:L w2:L": 30, "w2:L  w1:L": 6}
    assert fm.fit(spec) == fm.fit(reference("simple"))


def test_fakes_that_cannot_float_get_a_warning():
    patch = [{"op": "remove", "path": "/channels/0/samples/1/modifiers/0"}]
    assert "no normfactor or shapefactor" in fm.validate(reference("simple"), patch=patch).warnings[0]
