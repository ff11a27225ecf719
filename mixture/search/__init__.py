"""The search for the best mixture, and the choice of K.

`search` looks for the best mixture of K clusters on a sample of the subjects, from `starts` and by
`moves`. `finish` takes it to convergence on all of them, and `selection` does both for several K.
"""
