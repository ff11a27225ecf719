"""The fit of a mixture, on arrays alone, in the letters of `ssanova.fitting`.

`em` is one pass. `search` looks for the best mixture of K on a sample of subjects, by `starts`,
`climb` and `moves`; `finish` takes it to convergence on all of them; `selection` does that for
several K. A family enters only as a kind of `Curves`: `gaussian` or `discrete`.
"""
