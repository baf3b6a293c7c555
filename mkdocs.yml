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
  - Start: [install.md, tutorial.md, python.md, pitfalls.md, glossary.md]
  - Your data: [data-files.md, portfolios.md, experiment-file.md, grades.md]
  - Comparing models: [models.md, plugins.md, metrics.md, validation.md, report.md, groups.md, long-runs.md]
  - A model in use: [champions.md, scoring.md, scorecards.md, sql.md, backtest.md, teams.md]
  - Evidence: [benchmarks.md, studies.md, limits.md]
  - Reference: [commands.md, api.md, architecture.md]
