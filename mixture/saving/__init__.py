"""Saved mixtures, in the format of `ssanova.saving`."""
