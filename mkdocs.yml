site_name: uq-stochemu
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, fenced_code]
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
  - index.md
  - getting-started.md
  - Emulators: [emulators.md, method.md, skewed-responses.md, validation.md]
  - Risk: [risk.md, collapse.md]
  - Choosing runs: [sampler.md, campaigns.md]
  - Hosts: [uqpy.md, openturns.md, command-line.md]
  - Earthquakes: [ground-motions.md, structures.md, seismic-study.md, conditioned-motions.md]
  - frequency-responses.md
  - Files:
      [tables.md, input-laws-file.md, model-files.md, study-files.md, records.md]
  - limits.md
  - Benchmarks: [benchmarks/index.md, benchmarks/risk.md, benchmarks/workflow.md]
  - api.md
  - architecture.md
