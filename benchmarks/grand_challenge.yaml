# The two regions of top pairs of the Analysis Grand Challenge, with the cuts of its first version, straight from NanoAOD.
fakemodel_analysis: 1
luminosity: 3378  # 1/pb
asimov: {mu: 1}
layout:
  tree: Events
  objects:
    - {flavour: el, prefix: Electron_, loose: pt > 25, tight: '1'}
    - {flavour: mu, prefix: Muon_, loose: pt > 25, tight: '1'}
  collections:
    jets: {prefix: Jet_, cut: pt > 25}
    tagged: {from: jets, cut: btagCSVV2 > 0.5}
    triples:
      combinations: [jets, jets, jets]
      cut: a.btagCSVV2 > 0.5 or b.btagCSVV2 > 0.5 or c.btagCSVV2 > 0.5
  cut: count() == 1 and count(jets) >= 4
samples:
  - name: ttbar
    role: signal
    files: ../../shared/public/nanoAOD_2015_CMS_Open_Data_ttbar.root
    weight: 1
    cross_section: 729.84  # pb
    sum_of_weights: 200
    normfactor: mu
parameters:
  - {name: mu, poi: true}
regions:
  - name: 4j1b
    selection: 1T
    cut: count(tagged) == 1
    bins: {variable: sum(jets.pt), edges: [0, 250, inf], label: '$H_T$ [GeV]'}
  - name: 4j2b
    selection: 1T
    cut: count(tagged) >= 2
    bins: {variable: 'triples.mass[argmax(triples.pt)]', edges: [0, 250, inf], label: '$m_{bjj}$ [GeV]'}
systematics:
  - {name: luminosity, up: 1.03}
  - {name: jet_scale, up: {columns: {Jet_pt: 1.03 * Jet_pt}}}
