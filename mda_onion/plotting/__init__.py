"""The matplotlib figures. `mda_onion.plots` gathers the public ones."""
