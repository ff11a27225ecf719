"""Errors that are not independent and equal, brought back to the one solver.

A subject's errors have the covariance σ² S R S / u. The diagonal S comes from the weights and the
``var`` terms; R is a correlation `process` within each series; and u is the subject's own precision
under `student`. `whitening` removes S and R from the rows, and u is a weight in their sums.
"""
