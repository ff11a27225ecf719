"""What differs by family: a cluster's density, its sums and its M-step.

Shapes are in the letters of `ssanova.fitting`.
"""
