"""Keeps runs and models in MLflow, and is the only importer of MLflow. It is private.

`store` opens the store. `runs`, `recorder`, `suites`, `derived` and `flavour` write to it, `reader`
and `download` read it back, and `registry` moves the champion. `views`, `links`, `run_notes`
and `descriptions` shape MLflow's own pages. Only `run_formats` and `model_formats` know what
earlier versions stored.
"""
