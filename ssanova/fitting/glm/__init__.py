"""Families other than the Gaussian, as a series of weighted least-squares problems."""
