"""Holds the kinds of thing that a benchmark can predict, with one folder for each.

`config.kinds` finds a kind's modules `outcome`, `policy`, `pages` and `sql` by name. `pds` and
`numbers` hold what two kinds share, `forecast` puts scenarios to a model, and `expected_loss` joins
a PD with a loss rate.
"""
