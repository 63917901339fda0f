"""A finished analysis as plain data. Figures, exports, reports and result files read only this."""
