name: credit-bench
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      # Editable, because MLflow caches the environment by this list and a plain install would go stale.
      - -e .
