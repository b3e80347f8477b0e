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
nav:
  - Start:
      - Getting started: index.md
      - Coming from statsmodels, pyfixest or R: migrating.md
  - Analyse:
      - "Trials and A/B tests": experiments.md
      - Treatment effects, marginal means and ANOVA: effects.md
      - Contrasts, tests and predictions: hypotheses.md
      - Clusters, fixed effects and difference in differences: clusters.md
      - Staggered treatment: staggered.md
      - Logit and Poisson: glm.md
      - Instrumental variables: instruments.md
      - Time series: serial.md
      - Maps and gridded data: xarray.md
  - Bring data in:
      - Formulas and data: input.md
      - Data larger than memory: dask.md
  - Report:
      - Tables of results: results.md
      - Plots and publication tables: publishing.md
  - Judge a result:
      - Verdicts, statuses and warnings: statuses.md
      - Diagnostics: diagnostics.md
      - Which method when: choosing.md
  - The evidence:
      - Coverage, size and power: evidence.md
      - Methods: methods.md
      - The paper reproduced: paper.md
      - Performance: performance.md
  - Reference:
      - Limits: limits.md
      - API: reference.md
      - Architecture: architecture.md
