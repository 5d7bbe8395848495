"""XML, histograms and branches as analyses have them, against the matrix method by hand."""

from types import SimpleNamespace

import hist
import numpy as np
import pytest

import fakemodel as fm
from fakemodel.efficiencies.formats.histograms import as_histogram
from tests.six_objects import (
    ETA,
    FAKE,
    FLAT,
    PT,
    PT_EDGES,
    REAL,
    assert_weights,
    each,
    look_up,
    shift,
    table,
    weights,
)  # fmt: skip
from tests.small_ntuples import histogram, write_histograms

CRACK = [0.0, 1.37, 1.52, 2.5]
TABLE = '<table pt="[10,20,40,100]"> 0.1 0.2 0.3 </table>'


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_pt(values, errors=1e-6, edges=PT_EDGES):
    return histogram(values, errors, pt=edges)


def root(**histograms):
    return write_histograms("maps.root", **histograms)


def element(content, particle="electron", role="central-value"):
    return f'<{particle} type="fake-efficiency" input="{role}" stat="per-bin">{content}</{particle}>'


def xml(text, name="maps.xml"):
    with open(name, "w") as file:
        file.write(text)
    return name


@pytest.mark.parametrize(
    "text",
    [
        element(TABLE),
        f"<!-- ---- a & b ---- --><efficiencies>{element(TABLE)}</efficiencies>",
        f'<?xml version="1.0"?>\n<efficiencies></efficiencies><efficiencies>{element(TABLE)}</efficiencies>',
    ],
)
def test_the_loose_syntax_of_xml(text):
    assert_weights(weights(REAL, xml(text)), look_up(FAKE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (element(TABLE).replace("stat=", "stats="), 'unknown attribute "stats"'),
        (f"0.3 {element(TABLE)}", "stands in no"),
    ],
)
def test_nothing_in_xml_is_ignored(text, message):
    with pytest.raises(fm.InputError, match=message):
        weights(REAL, xml(text))


@pytest.mark.parametrize(
    ("norm", "mean"), [("mean", 0.2), ("auto", np.average([0.18, 0.26], weights=[4, 1]))]
)
@pytest.mark.parametrize("error", [0, 0.01])
def test_labels_belong_to_their_particle_and_averages_skip_zeros(norm, mean, error):
    by_eta = [0.18, 0, 0.26]
    root(el=by_pt(FAKE), mu=by_pt(FAKE + 0.2), eta=histogram(by_eta, [0.01, error, 0.02], x=CRACK))
    parts = [
        element('<TH1 X="pt" label="mean"> el </TH1>'),
        element('<TH1 X="pt" label="mean"> mu </TH1>', "muon"),
        element(f'<TH1 X="|eta|" norm="{norm}"> eta </TH1>', role="correction"),
    ]
    result = weights(REAL, xml(f'<ROOT source="maps.root">{"".join(parts)}</ROOT>'))
    assert_weights(result, look_up(FAKE) * look_up(by_eta, CRACK, abs(ETA)) / mean)


def test_declarations_hold_for_later_files_and_each_is_a_parameter():
    value = '<bin njets="[0,inf]"> 0.2 +- 0.01 (bias) </bin>'
    files = [
        xml(
            '<param type="int" level="event">njets</param><syst affects="electron">bias</syst>', "common.xml"
        ),
        xml(element(value), "el.xml"),
        xml('<syst affects="muon">bias</syst>' + element(value, "muon"), "mu.xml"),
    ]
    result = weights(REAL, "real.mu=0.9", *files, events=table(flavour=["el"] * 3 + ["mu"] * 3, njets=1))
    sizes = [result.breakdown.by_source[name] for name in ("bias_1", "bias_2")]
    assert sizes == pytest.approx([shift(0.2, 0.01 * np.repeat(own, 3)) for own in ([1, 0], [0, 1])])


@pytest.mark.parametrize(
    ("names", "keys", "parameter"),
    [
        (("rate_up", "rate_down"), [], "el_fake_total"),
        (("rateUp", "rateDown"), [], "el_fake_total"),
        (("rate_jes_up", "rate_jes_dn"), [], "jes"),
        (("high", "low"), ["fake.el.own_up=maps.root:high:pt", "fake.el.own_down=maps.root:low:pt"], "own"),
    ],
)
def test_the_variations_of_a_histogram(names, keys, parameter):
    others = {"rate_2018": by_pt(FAKE / 2), "rate_2018_up": by_pt(FAKE)}
    root(rate=by_pt(FAKE, 0), **others, **{names[0]: by_pt(1.3 * FAKE), names[1]: by_pt(0.9 * FAKE)})
    result = weights(REAL, "fake.el=maps.root:rate:pt", *keys)
    assert_weights(result, look_up(FAKE))
    assert list(result.breakdown.by_source)[1:] == [parameter]
    assert result.breakdown.by_source[parameter] == pytest.approx(shift(look_up(FAKE), 0.2 * look_up(FAKE)))


@pytest.mark.parametrize("key", ["fake.el_up=0.25", "fake.el.closure=0.25", "fake.mu.closure_up=0.25"])
def test_a_key_that_would_do_nothing_is_refused(key):
    with pytest.raises(fm.InputError, match="variation"):
        weights(*FLAT, key)


def as_uproot_gives(classname, **members):
    return SimpleNamespace(classname=classname, member=members.__getitem__)


def test_a_tefficiency_has_the_interval_of_clopper_and_pearson():
    passed, total = (by_pt(n, np.sqrt(n)) for n in ([0, 4, 3], [10, 20, 10]))
    given = {"fake.el": as_uproot_gives("TEfficiency", fPassedHistogram=passed, fTotalHistogram=total)}
    assert_weights(weights(REAL, given), look_up([0, 0.2, 0.3]))
    assert fm.load_efficiencies(given).to_dict()["bins"][0]["stat"] == pytest.approx((1 - 0.158655**0.1) / 2)


def test_a_graph_has_its_error_bars_as_bins(monkeypatch):
    graph = as_uproot_gives(
        "TGraphAsymmErrors", fX=[14, 70, 30], fY=[0.1, 0.3, 0.2], fEXlow=[4, 30, 10], fEXhigh=[6, 30, 10],
        fEYlow=[0.01] * 3, fEYhigh=[0.02] * 3,
    )  # fmt: skip
    monkeypatch.setattr(
        "fakemodel.efficiencies.named.read_histogram", lambda *_: as_histogram(graph, "graph")
    )
    root(graph=by_pt(FAKE))
    assert_weights(weights(REAL, "fake.el=maps.root:graph:pt"), look_up(FAKE))


def test_an_integer_axis():
    fake, njets = hist.Hist.new.Integer(0, 3, name="njets").Weight(), np.array([0, 1, 2, 2, 0, 1])
    fake[:] = [[f, 1e-4] for f in FAKE]
    assert_weights(weights(REAL, {"fake.el": fake}, events=table(njets=njets)), FAKE[njets])


@pytest.mark.parametrize(
    ("value", "error", "cause"),
    [(-0.02, 0.05, r"is negative"), (0.95, 0.1, "not above the fake"), (0, 0, "is empty")],
)
def test_a_bad_bin_is_named_with_its_objects_and_can_take_a_neighbour(value, error, cause):
    root(rate=by_pt([0.1, 0.2, value], [1e-9, 1e-9, error]))
    maps = [REAL, "fake.el=maps.root:rate:pt"]
    with pytest.raises(
        fm.InputError, match=f"2 el objects in the bin of pt 40 to inf.*{cause}.*event 3.*--bad-bins"
    ):
        weights(*maps, drop_invalid=True)
    result = weights(*maps, bad_bins="nearest")
    assert_weights(result, look_up([0.1, 0.2, 0.2]))
    assert result.breakdown.by_source["el_bad_bin2"] == pytest.approx(shift(0.2, 0.2 * (PT > 40)))
    assert any("2 el objects" in text and "nearest good bin" in text for text in result.warnings)
    built = fm.build(table(), efficiencies=maps, selection="1T", bad_bins="nearest")
    assert fm.fit(built, "A").fake_rate.up == pytest.approx(result.fake_rate.up)


def test_efficiencies_from_branches():
    f, r = np.linspace(0.1, 0.3, 6), np.linspace(0.95, 0.8, 6)
    maps = ["real.el=column:r", "fake.el=column:percent / 100", "fake.el.mix_up=column:percent / 80"]
    events = table(r=r, percent=100 * f)
    result = weights(*maps, events=events)
    assert_weights(result, f, r=r)
    assert result.breakdown.by_source["mix"] == pytest.approx(
        np.sum(each(f * 1.00001, r) - each(f, r)) / 4e-5, rel=1e-4
    )
    built = fm.fit(fm.build(events, efficiencies=maps, selection="1T"), "A")
    assert built.fake_rate.to_dict() == pytest.approx(result.fake_rate.to_dict())
    with pytest.raises(fm.InputError, match="6 el objects whose efficiencies are not within"):
        weights("real.el=column:r", "fake.el=column:percent", events=events)


def test_each_map_has_its_own_check_of_units():
    maps = root(
        RealEfficiency_el_pt=by_pt([0.9] * 3), FakeEfficiency_el_pt=by_pt(FAKE, edges=[0, 2e4, 4e4, 1e5])
    )
    with pytest.raises(fm.InputError, match=r"FakeEfficiency_el_pt.*MeV"):
        weights(maps)


def test_another_momentum_is_checked_and_can_be_declared():
    root(rate=by_pt(FAKE))
    options = {"events": table(pt=1000 * PT, conept=1200 * PT)}
    with pytest.raises(fm.InputError, match=r"conept.*MeV.*momenta"):
        weights(REAL, "fake.el=maps.root:rate:conept", layout={"units": "MeV"}, **options)
    result = weights(
        REAL, "fake.el=maps.root:rate:conept", layout={"units": "MeV", "momenta": ["conept"]}, **options
    )
    assert_weights(result, look_up(FAKE, x=1.2 * PT))


def test_a_column_with_the_name_of_an_axis_is_the_one_used():
    cluster, edges = np.array([0.41, 1.84, 1.06, 0.22, 2.21, 1.72]), [0, 1.05, 1.85, 2.5]
    root(rate=by_pt(FAKE, edges=edges))
    maps = [REAL, "fake.el=maps.root:rate:absEta"]
    assert_weights(weights(*maps, events=table(absEta=cluster)), look_up(FAKE, edges, cluster))
    assert_weights(weights(*maps), look_up(FAKE, edges, abs(ETA)))
