"""The only importer of MLflow: runs, the served model and promotion. Private."""
