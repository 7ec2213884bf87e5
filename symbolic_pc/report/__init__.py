"""Presenting results: reports in each format, plots, exported code, and the folder of --out."""
