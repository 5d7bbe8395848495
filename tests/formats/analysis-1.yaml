# A same-sign dilepton search. Paths are relative to this file.
fakemodel_analysis: 1
luminosity: 140000  # 1/pb
layout:
  tree: Events
  objects:
    - {flavour: el, prefix: Electron_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}
    - {flavour: mu, prefix: Muon_, loose: pt > 10 and abs(eta) < 2.5, tight: isTight}
efficiencies: maps.csv
flips: {efficiencies: flips.csv, uncertainty: 0.25}

samples:
  - {name: data, role: data, files: data_*.root}
  - name: WZ
    files: wz.root
    weight: genWeight
    cross_section: 0.005  # pb
    sum_of_weights: &runs {tree: Runs, branch: genEventSumw}
    normfactor: mu_WZ
  - {name: ttW, files: ttw.root, weight: genWeight, cross_section: 0.0008, sum_of_weights: *runs}
  - {name: signal, role: signal, files: signal.root, weight: genWeight, cross_section: 0.0004, sum_of_weights: *runs}

regions:
  - name: SR
    selection: 2T,SS
    cut: count() == 2 and MET_pt > 100
    bins: {variable: MET_pt, edges: [100, 140, 200, inf]}
    blind: false
  - name: VR
    role: validation
    selection: 2T,SS
    cut: count() == 2 and MET_pt <= 100
    bins: {variable: MET_pt, edges: [0, 20, 40, 70, 100]}
  - {name: CR, role: control, selection: 3T, cut: count() == 3}

systematics:
  - {name: luminosity, up: 1.017}
  - {name: ttW_theory, samples: [ttW], up: 1.2, down: 0.85}
  - {name: pileup, up: {weight: genWeight * puUp}}
  - {name: met_scale, up: {columns: {MET_pt: MET_pt_up}}, down: {columns: {MET_pt: MET_pt_down}}}
  - {name: nonclosure, samples: [fakes], measured_in: VR}
