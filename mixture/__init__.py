"""The clustering of curves."""
