"""From a model frame and a basis to arrays. pandas stops here.

A `Grouping` says which factor is the subject. The frame is cut into `Piece`s of whole subjects,
and a `Design` turns each piece into the solver's `Rows`.
"""
