"""The sketch: the subjects as one small dense matrix, on which many models are quickly tried.

It chooses the errors and K for ``errors="auto"``, and it shows whether gaps part the clusters.
Shapes use n for the sketch's subjects, M for its columns and q for the random effects' directions.
"""
