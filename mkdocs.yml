site_name: fakemodel
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  anchors: warn
hooks: [docs/api_page.py]
exclude_docs: |
  *.py
  __pycache__
nav:
  - index.md
  - Learn: [tutorial.md, model.md, likelihood.md, one_region.md]
  - Do: [measurements.md, histograms.md, recipes.md, fitters.md, studies.md, trexfitter.md, combine.md, pyhf.md, fakebkgtools.md]
  - Look up: [analysis.md, systematics.md, ntuples.md, collections.md, efficiencies.md, workspace.md, results.md, figures.md, reference.md, api.md]
  - Understand: [methods.md, validation.md, shapes.md, paper.md, performance.md, architecture.md]
