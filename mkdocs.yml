site_name: phaselife
strict: true
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: material
  font: false
validation:
  anchors: warn
hooks: [docs/equations.py]
markdown_extensions: [tables, pymdownx.superfences]
nav:
  - index.md
  - Learn: [tutorial.md, model.md, method.md, glossary.md]
  - Inputs: [files.md, curves.md, basis.md, calibration.md]
  - Figures: [results.md, closing.md, risk.md, one-year.md, solvency.md]
  - Running it: [operation.md, audit.md, python.md]
  - Reference: [options.md, keys.md, names.md]
  - About: [paper.md, performance.md, architecture.md]
