site_name: fakemodel
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - likelihood.md
  - analysis.md
  - systematics.md
  - recipes.md
  - results.md
  - validation.md
  - trexfitter.md
  - fitters.md
  - one_region.md
  - workspace.md
  - methods.md
  - shapes.md
  - ntuples.md
  - efficiencies.md
  - studies.md
  - paper.md
  - pyhf.md
  - fakebkgtools.md
  - reference.md
  - performance.md
  - architecture.md
