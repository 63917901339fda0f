"""The public classes and functions. Each is a thin wrapper around the packages below it."""
