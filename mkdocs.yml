site_name: uq-stochemu
theme:
  name: readthedocs
  navigation_depth: 3
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, fenced_code, md_in_html]
hooks: [docs/hooks/gallery.py]
exclude_docs: |
  hooks/
  __pycache__/
extra_css: [manual.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: null
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            filters: ["!^_"]
nav:
  - Start: [Install: index.md, tutorial.md, gallery.md, glossary.md]
  - Questions: [risk.md, return-levels.md, expectations.md, optimization.md, calibration.md, campaigns.md, sensitivity.md]
  - For every question: [input-laws.md, questions.md, simulators.md]
  - Fitting: [emulators.md, skewed-responses.md, columns.md, collapse.md, validation.md]
  - Interfaces: [command-line.md, uqpy.md, openturns.md]
  - Earthquakes and vibration: [structures.md, seismic-study.md, conditioned-motions.md, frequency-responses.md]
  - Files: [tables.md, input-laws-file.md, model-files.md, study-files.md, records.md]
  - Methods: [method.md, method-validation.md, method-answers.md, sampler.md, method-dynamics.md]
  - Benchmarks: [benchmarks/index.md, benchmarks/speed.md, benchmarks/risk.md, benchmarks/optimization.md, benchmarks/calibration.md, benchmarks/hosts.md, benchmarks/dynamics.md]
  - Reference: [limits.md, changelog.md, api.md, architecture.md]
