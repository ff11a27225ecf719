"""The stages of one fit, from the table to a `Clustering`."""
