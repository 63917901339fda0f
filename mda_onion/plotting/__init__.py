"""The figures, with one file for each topic. `mda_onion.plots` gathers the public ones.

Each figure is described once. If the report shows it too, a function named `*_chart` describes it
as a `Chart`, and the public function beside it only paints that chart. The other figures draw
on matplotlib's axes directly. matplotlib is imported inside functions only, so that writing a
report does not load it.
"""
