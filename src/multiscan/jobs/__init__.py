"""Whole jobs, from files to files. The command line is a thin layer over these."""
