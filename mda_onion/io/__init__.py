"""Opening the files that users have, and checking what is in them."""
