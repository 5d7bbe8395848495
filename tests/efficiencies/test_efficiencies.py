"""Each format of efficiency maps, seen through the categories that ``build`` writes."""

import json
import math

import numpy as np
import pytest

import fakemodel as fm
from tests.small_ntuples import histogram, rows, write_histograms

REAL = '<electron type="real-efficiency" input="central-value"><bin> 0.9 </bin></electron>'


def electrons(*objects):
    return rows([[{"flavour": "el", "pt": 30.0, "eta": 0.5, "tight": 0} | item] for item in objects])


def fakes(efficiencies, *objects):
    """The fake efficiency of each object, as a workspace holds it."""
    found = [fm.build(electrons(item), efficiencies=efficiencies, selection="1T") for item in objects or [{}]]
    values = [workspace.to_dict()["categories"][0]["fake_efficiency"] for workspace in found]
    return json.loads(json.dumps(values), parse_float=lambda text: round(float(text), 7))


@pytest.fixture
def xml(tmp_path):
    def write(body, stat="per-bin", more="", head='<syst affects="fake-efficiency"> bias, trig </syst>'):
        element = f'<electron type="fake-efficiency" input="central-value" stat="{stat}">{body}</electron>'
        (tmp_path / "maps.xml").write_text(
            f"<efficiencies>\n{head}{REAL}\n{element if body else ''}{more}</efficiencies>"
        )
        return tmp_path / "maps.xml"

    return write


@pytest.mark.parametrize("kind", ["xml", "root"])
def test_48_electrons(kind, xml, tmp_path, cli):
    path = xml('<bin pt="[10,inf]"> 0.05 </bin>')
    if kind == "root":
        real, fake = (histogram([value], 0, pt=[10, 100]) for value in (0.9, 0.05))
        path = write_histograms(tmp_path / "maps.root", RealEfficiency_el_pt=real, FakeEfficiency_el_pt=fake)
    (tmp_path / "events.csv").write_text(
        "event,flavour,pt,eta,tight\n" + "".join(f"{i},el,30,0.4,{int(i < 12)}\n" for i in range(48))
    )
    arguments = ["events.csv", "--efficiencies", path, "--selection", "1T"]
    assert cli("weights", *arguments, "--json")["fake_rate"]["value"] == pytest.approx(1.835, abs=5e-4)
    cli("build", *arguments, "-o", "ws.json")
    for method in "ABC":
        assert cli("fit", "ws.json", "--method", method, "--json")["fake_rate"]["value"] == pytest.approx(
            1.835, abs=5e-4
        )


def test_xml_tables_run_like_c_arrays_and_end_at_their_edges(xml):
    path = xml('<table pt="[10, 20,inf]" |eta|="[0,1.5,2.5]"> 0.1 <!-- x --> 0.2 0.3<!-- y -->0.4 </table>')
    assert fakes(path, {"pt": 10}, {"pt": 15, "eta": -1.5}, {"pt": 20}, {"pt": 900, "eta": 2}) == [
        0.1,
        0.2,
        0.3,
        0.4,
    ]
    with pytest.raises(fm.InputError, match="1 el object outside every bin"):
        fakes(path, {"eta": 2.5})


def test_xml_uncertainties(xml):
    path = xml(
        '<table pt="[10,20,inf]"> 0.1+-0.01(stat)+0.05-0.02(bias)+-25%(trig)'
        " 0.2 +- 10% (stat) -0.05 +0.02 (bias) -+ 0.01 (trig)</table>"
    )
    assert fakes(path, {"pt": 15}, {"pt": 25}) == [
        {"value": 0.1, "stat": 0.01, "syst": {"bias": {"hi": 0.05, "lo": -0.02}, "trig": 0.025}},
        {"value": 0.2, "stat": 0.02, "syst": {"bias": {"hi": -0.05, "lo": 0.02}, "trig": -0.01}},
    ]


@pytest.mark.parametrize(("stat", "parameters"), [("per-bin", 2), ("global", 1), ("none", 0)])
def test_xml_stat(stat, parameters, xml):
    path = xml(
        '<bin pt="[10,20]"> 0.1 +- 0.01 (stat) </bin><bin pt="[20,inf]"> 0.2 +- 0.02 (stat) </bin>', stat
    )
    result = fm.weights(electrons({"pt": 15}, {"pt": 25}), efficiencies=path, selection="1T")
    assert len(result.breakdown.by_source) == 1 + parameters


def test_xml_corrections_multiply_where_they_apply(xml):
    more = """<param type="int" level="event"> nbjets </param>
        <electron type="fake-efficiency" input="correction" stat="global">
        <bin nbjets="1"> 1.5 +- 0.1 (bias) </bin><bin nbjets="[2,inf]"> 2 </bin></electron>"""
    found = fakes(xml("<bin> 0.1 +- 0.01 (bias) </bin>", more=more), *({"nbjets": n} for n in range(3)))
    assert [(f["value"], f["syst"]["bias"]) for f in found] == [(0.1, 0.01), (0.15, 0.025), (0.2, 0.02)]


def test_xml_separate_declarations_are_separate_parameters(xml):
    head = '<syst affects="electron"> trig </syst><syst affects="muon"> trig </syst>'
    assert list(fakes(xml("<bin> 0.1 +- 0.01 (trig) </bin>", head=head))[0]["syst"]) == ["trig_1"]


def test_xml_histograms_are_normalised_and_extended(xml, tmp_path):
    write_histograms(
        tmp_path / "h.root",
        a=histogram([0.1, 0.2], 0.01, x=[10, 20, 30]),
        b=histogram([0.1, 0.3], 0.1, x=[0, 1, 2]),
    )
    more = """<ROOT source="h.root"><electron type="fake-efficiency" input="central-value" stat="none">
        <TH1 X="pt" label="mean"> a </TH1></electron><electron type="fake-efficiency" input="correction" stat="none">
        <TH1 X="|eta|" norm="NORM"> b </TH1></electron></ROOT>"""
    assert fakes(xml("", more=more.replace("NORM", "auto")), {"pt": 500, "eta": -1.5}, {"pt": 5}) == [
        0.3,
        0.05,
    ]
    assert fakes(xml("", more=more.replace("NORM", "mean")), {"pt": 500, "eta": -1.5}) == [0.4]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<table pt="[10,20,30]"> 0.1 </table>', "line 3: <table>: 1 value for 2 bins"),
        ("<bin> 0.1 +- 0.01 (bais) </bin>", 'no <syst> declares "bais".*did you mean "bias"'),
        ('<bin met="[0,1]"> 0.1 </bin>', 'no <param> declares "met"'),
        ('<bin pt="[20,10]"> 0.1 </bin>', "rising"),
        ("<bin> 0,1 </bin>", 'cannot read "0,1"'),
        ('<bin pt="[10,40]"> 0.1 </bin><bin pt="[20,50]"> 0.2 </bin>', "overlaps"),
        ("<bin> 5 </bin>", "not in percent"),
        ("<bin> 0.95 </bin>", "swapped"),
        ("<bin> 0.1 </table>", "line 3: not valid XML"),
        ("<bin> &x; </bin>", "undefined entity"),
    ],
)
def test_bad_xml(body, message, xml):
    with pytest.raises(fm.InputError, match=message):
        fakes(xml(body))


def test_xml_entities_are_never_expanded(xml):
    path = xml("<bin> &x; </bin>")
    path.write_text('<?xml version="1.0"?><!DOCTYPE efficiencies [<!ENTITY x "0.1">]>' + path.read_text())
    with pytest.raises(fm.InputError, match="DOCTYPE or entity is not allowed"):
        fakes(path)


def test_root_edges_eta_and_both_encodings_of_a_systematic(tmp_path):
    values, axes = np.array([[0.1, 0.2], [0.3, 0.4]]), {"pt": [10, 20, 30], "eta": [0, 1, 2]}
    maps = {
        "RealEfficiency_el_eta": histogram([0.8, 0.9], 0, eta=[-2, 0, 2]),
        "FakeEfficiency2D_el_pt_eta": histogram(values, 0.01, **axes),
        "FakeEfficiency2D_el_pt_eta__Content": histogram(values / 10, 0, **axes),
        "FakeEfficiency2D_el_pt_eta__Bars": histogram(values, 0.05, **axes),
    }
    path = write_histograms(tmp_path / "maps.root", **maps)
    (found,) = fakes(path, {"pt": 500, "eta": -1.5})
    assert (found["value"], found["syst"]["Content"], found["syst"]["Bars"]) == (0.4, 0.04, 0.05)
    result = fm.weights(
        electrons({"pt": 500, "eta": -1.5}, {"pt": 5}, {"pt": 15}), efficiencies=path, selection="1T"
    )
    assert result.weights == pytest.approx([0.8 * 0.4 / 0.4, 0.9 * 0.1 / 0.8, 0.9 * 0.1 / 0.8])
    assert result.warnings[0].startswith("2 el objects beyond a histogram's edge")
    maps["FakeEfficiency2D_el_pt_eta__Copy"] = maps["FakeEfficiency2D_el_pt_eta"]
    with pytest.raises(fm.InputError, match="ambiguous"):
        fakes(write_histograms(path, **maps))


def test_a_measured_bin_stays_one_parameter():
    maps = {
        "real.el": histogram([0.8, 0.85, 0.9], 0.01, pt=[10, 20, 30, 40]),
        "fake.el": histogram([0.1], 0.02, pt=[10, 40]),
    }
    events = electrons(*({"pt": pt, "tight": i % 4 == 0} for i in range(20) for pt in (15, 25, 35)))
    workspace = fm.build(events, efficiencies=maps, selection="1T")
    assert len(workspace["categories"]) == 3
    assert len(fm.fit(workspace, gof_toys=0).pulls) == 4
    weights = fm.weights(events, efficiencies=maps, selection="1T")
    assert fm.fit(workspace, "A").fake_rate.up == pytest.approx(weights.fake_rate.up)


def test_histograms_by_name_and_fake_factors(tmp_path):
    path = write_histograms(
        tmp_path / "any.root", h=histogram([[0.25], [1.0]], 0.04, x=[10, 20, 30], y=[0, 3])
    )
    found = fakes(["real.el=0.9", f"factor.el={path}:h:pt,abseta"], {"pt": 15, "eta": -1}, {"pt": 25})
    assert found == [{"value": 0.2, "stat": 0.0256}, {"value": 0.5, "stat": 0.01}]
    with pytest.raises(fm.InputError, match="name a variable for each"):
        fakes([f"fake.el={path}:h"])
    with pytest.raises(fm.InputError, match="is not above the fake one"):
        fakes([f"fake.el={path}:h:pt,eta"])


def test_correctionlib_equals_its_own_evaluation(tmp_path):
    import correctionlib

    def binned(shift):
        inner = {
            "nodetype": "binning",
            "input": "abseta",
            "edges": [0.0, 1.0, 2.5],
            "content": [0.1 + shift, 0.2 + shift],
            "flow": "error",
        }
        return {
            "nodetype": "binning",
            "input": "pt",
            "edges": {"n": 2, "low": 10.0, "high": 50.0},
            "content": [inner, 0.3 + shift],
            "flow": "clamp",
        }

    shifts = {"nominal": 0, "stat_up": 0.01, "stat_down": -0.01, "jes_up": 0.03, "jes_down": -0.02}
    data = {
        "nodetype": "category",
        "input": "syst",
        "content": [{"key": k, "value": binned(s)} for k, s in shifts.items()],
    }
    inputs = [
        {"name": "syst", "type": "string"},
        {"name": "pt", "type": "real"},
        {"name": "abseta", "type": "real"},
    ]
    correction = {
        "name": "fake_rate_electron",
        "version": 1,
        "inputs": inputs,
        "output": {"name": "f", "type": "real"},
        "data": data,
    }
    path = tmp_path / "maps.json"
    path.write_text(json.dumps({"schema_version": 2, "corrections": [correction]}))
    points = [{"pt": 5.0, "eta": -0.5}, {"pt": 20.0, "eta": 2.0}, {"pt": 300.0, "eta": 1.0}]
    theirs = correctionlib.CorrectionSet.from_file(str(path))["fake_rate_electron"]
    expected = [
        {
            "value": theirs.evaluate("nominal", p["pt"], abs(p["eta"])),
            "stat": 0.01,
            "syst": {"jes": {"hi": 0.03, "lo": -0.02}},
        }
        for p in points
    ]
    assert (
        fakes(["real.el=0.9", path], *points)
        == fakes(["real.el=0.9", f"fake.el={path}:fake_rate_electron"], *points)
        == expected
    )


def test_measuring_subtracts_prompt_events(tmp_path):
    data = electrons(*({"tight": i < 30} for i in range(100)))
    prompt = electrons(*({"tight": i < 90, "weight": 0.2} for i in range(100)))
    options = {"bins": {"pt": [10, 20, math.inf]}, "prompt": prompt, "prompt_uncertainty": 0.1}
    result = fm.measure(data, output=tmp_path / "fake.csv", **options)
    assert "pt 10 to 20: there is no object" in result.warnings[0]
    (found,) = fakes([result, "real.el=0.9"])
    assert found["value"] == 0.15
    assert found["stat"] == pytest.approx(math.sqrt(0.85**2 * 33.6 + 0.15**2 * 70.4) / 80, abs=1e-6)
    assert found["syst"]["prompt_subtraction"] == pytest.approx(
        {"hi": 10.2 / 78 - 0.15, "lo": 13.8 / 82 - 0.15}, abs=1e-6
    )
    assert fakes([tmp_path / "fake.csv", "real.el=0.9"]) == [found]
    with pytest.raises(fm.InputError, match="no efficiency from 0 to 1"):
        fm.measure(data, layout={"simulation": {"scale": 3}}, **options)


def test_tag_and_probe():
    events = [
        [{"flavour": "mu", "pt": 50, "tight": i % 5 > 0}, {"flavour": "mu", "pt": 20, "tight": i % 2}]
        for i in range(100)
    ]
    (found,) = fm.measure(
        rows(events), kind="real", layout={"cut": "tight[0]"}, probe="pt < pt[0]"
    ).to_dict()["bins"]
    assert (found["value"], found["stat"]) == pytest.approx((0.5, math.sqrt(0.25 / 80)))


def test_nan_in_a_bin_without_objects_changes_nothing(tmp_path):
    def maps(corner):
        histograms = {
            "RealEfficiency_el_pt": histogram([0.9, 0.9], 0, pt=[10, 50, 90]),
            "FakeEfficiency_el_pt": histogram([0.2, corner], [0.02, corner / 10], pt=[10, 50, 90]),
            "FakeEfficiency_el_pt__a": histogram([0.05, corner], [0.001, corner / 10], pt=[10, 50, 90]),
        }
        return write_histograms(tmp_path / "maps.root", **histograms)

    first, second = (fm.weights(electrons({}), efficiencies=maps(x), selection="1T") for x in (math.nan, 0.3))
    assert first == second


def test_unsigned_up_and_down_get_a_warning(tmp_path):
    (tmp_path / "maps.csv").write_text(
        "flavour,kind,value,syst_a_up,syst_a_down\nel,fake,0.2,0.05,0.05\nel,real,0.9,,"
    )
    options = {"efficiencies": tmp_path / "maps.csv", "selection": "1T"}
    for result in (fm.weights(electrons({}), **options), fm.fit(fm.build(electrons({}), **options), "A")):
        assert "is a minus missing" in result.warnings[0]
