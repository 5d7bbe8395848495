"""CSV as people save it gives the clean file's result, or a message that names the cause."""

import gzip
import random
import re

import pytest

import fakemodel as fm
from tests.small_ntuples import TABLE, csv_text, random_events

CLEAN = csv_text(random_events(1, 40))
HEADER, *LINES = CLEAN.splitlines()


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAME = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": european,
    "sep line": lambda text: "sep=;\n" + european(text),
    "upper case": lambda text: text.upper(),
    "title": lambda text: "Loose leptons, run 3, all periods, signal region\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,,\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "names": lambda text: text.replace("el,", "Electron,").replace("flavour", "flavor"),
    "shuffled": lambda text: "\n".join(
        [text.splitlines()[0], *random.Random(0).sample(text.splitlines()[1:], text.count("\n") - 1)]
    ),
}


def rate(tmp_path, events, table=TABLE):
    for name, content in (("events.csv", events), ("table.csv", table)):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    found = fm.weights(
        tmp_path / "events.csv", efficiencies=tmp_path / "table.csv", selection=">=2T"
    ).fake_rate
    return pytest.approx([found.value, found.up], rel=1e-12)


@pytest.mark.parametrize("name", SAME)
def test_the_same_result(name, tmp_path):
    assert rate(tmp_path, SAME[name](CLEAN), SAME[name](TABLE)).expected == rate(tmp_path, CLEAN)


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("yes", "No"), ("T", "L"), ("1.0", "0.0")], ids=str)
def test_words_for_tight(words, tmp_path):
    text = CLEAN.replace(",1\n", f",{words[0]}\n").replace(",0\n", f",{words[1]}\n")
    assert rate(tmp_path, text).expected == rate(tmp_path, CLEAN)


def test_event_numbers_repeat_between_runs(tmp_path):
    text = "\n".join([f"run,{HEADER}", *(f"{run},{line}" for run in (1, 2) for line in LINES)])
    assert rate(tmp_path, text).expected[0] == pytest.approx(2 * rate(tmp_path, CLEAN).expected[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header line"),
        ("\n".join(LINES), "no header line|no column"),
        (CLEAN.replace("event,", "id,"), 'no column "event"'),
        (CLEAN.replace(",pt,", ",pT [GeV],"), 'no column "pt"'),
        (CLEAN.replace(",eta,", ",pt,"), 'two columns are named "pt"'),
        (f"{HEADER}\n1,el,25,3,0.1,1,1", "line 2: 7 fields for 6 columns"),
        (f"{HEADER}\n1,el,25", "line 2: 3 fields"),
        (f"{HEADER}\n1,el,25 GeV,0.1,1,1", 'line 2: pt "25 GeV" is not a number'),
        (f"{HEADER}\n1,el,25,0.1,1,maybe", 'line 2: tight "maybe" is not a number'),
        (f"{HEADER}\n1,el,25,0.1,1,1\n1,el,,0.1,1,1", r"1 el object whose pt is NaN, missing.*line 2"),
        (f'{HEADER}\n1,el,"1,250",0,1,1', "ambiguous"),
        (f"{european(HEADER)}\n1;el;1.250;0,5;1;1", "one decimal mark"),
        (f"{HEADER}\n1.23457E+11,el,25,0.1,1,1", "line 2: event is missing, or rounded"),
        (f"{HEADER}\n,el,25,0.1,1,1", "line 2: event is missing"),
        (f"{HEADER}\n1,\xe9l,25,0.1,1,1".encode("latin-1"), "line 2: not valid UTF-8"),
    ],
)
def test_a_message_names_the_cause(text, message, tmp_path):
    with pytest.raises(fm.InputError, match=message):
        rate(tmp_path, text)


def test_a_padded_flavour_loses_no_object(table, tmp_path):
    text = csv_text(random_events(0, 20))
    (tmp_path / "clean.csv").write_text(text)
    (tmp_path / "padded.csv").write_text(text.replace(",el,", ",el\0,"))
    clean, padded = (
        fm.weights(tmp_path / f"{n}.csv", efficiencies=table, selection="2T") for n in ("clean", "padded")
    )
    assert padded.fake_rate == clean.fake_rate
