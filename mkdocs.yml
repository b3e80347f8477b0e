site_name: hadframe
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Getting started: index.md
  - Using it:
      - Input: input.md
      - Results: results.md
      - Statuses and warnings: statuses.md
      - Clustered errors: clusters.md
      - Trends and time series: serial.md
      - The certificate: certificate.md
      - Marginal means, treatment effects, event studies: effects.md
      - Contrasts, tests and predictions: hypotheses.md
      - Many effects, outcomes and groups: many.md
      - Plots and tables: publishing.md
      - Gridded data: xarray.md
      - Dask DataFrames: dask.md
      - From statsmodels and R: migrating.md
  - The evidence:
      - Methods: methods.md
      - Which method when: choosing.md
      - The paper reproduced: paper.md
      - Performance: performance.md
  - Reference:
      - Limits: limits.md
      - API: reference.md
      - Architecture: architecture.md
