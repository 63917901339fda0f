"""What each state is: its matter, structure, motion, place and life."""
