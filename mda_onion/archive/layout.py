"""The name and the version of the result file's format."""

FORMAT = "mda-onion result"
FORMAT_VERSION = 3
