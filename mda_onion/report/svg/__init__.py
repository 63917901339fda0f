"""A chart as a picture for a page, in Scalable Vector Graphics."""
