"""The public classes and functions. Each is a thin face on the layers below."""
