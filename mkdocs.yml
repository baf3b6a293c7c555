site_name: credit-bench
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from the internet
extra_css: [site.css]
strict: true
validation: {omitted_files: warn, anchors: warn}
markdown_extensions: [tables, {toc: {permalink: true}}]
hooks: [docs/commands_hook.py]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {docstring_style: numpy, show_source: false, show_root_heading: true, heading_level: 3}
nav:
  - index.md
  - Start: [install.md, tutorial.md, python.md, glossary.md]
  - Choose a model:
      [data-files.md, loan-files.md, questions.md, pitfalls.md, portfolios.md, models.md, long-runs.md, metrics.md,
       validation.md, report.md, groups.md, lifetime.md, provisions.md, loss-rates.md, grades.md]
  - Put it to use: [champions.md, rating-systems.md, scorecards.md, scoring.md, sql.md, pmml.md, teams.md]
  - Watch it: [backtest.md]
  - Study methods: [plugins.md, suites.md, studies.md, benchmarks.md, limits.md]
  - Change the code: [architecture.md, outcomes.md]
  - Reference: [experiment-file.md, commands.md, api.md]
