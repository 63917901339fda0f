"""The result file. docs/result-file.md gives its layout, which only a new version may change."""
