"""What each state is: its matter, structure, motion, place and lifetime.

`describing.py` measures a state, into the plain data of `results/description.py`. It takes its
frames from `portrait_data`, and calls `surroundings`, `mobility` and `places_and_lifetimes`.
`interpretation.py` turns the measurements into claims and sentences, and `portrait.py` gives both
to the user.
"""
