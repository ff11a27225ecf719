"""The penalised least-squares solve, from rows to a `Solution`, at given tuning parameters."""
