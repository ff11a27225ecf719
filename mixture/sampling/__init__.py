"""The full posterior of a Gaussian mixture, by Gibbs sampling on the sums that EM uses.

A `chain` repeats one sweep. The labels are drawn from the E-step. Given them, `clusters` draws the
variances and the curves, `proportions` their prior, and `errors` any error model. `priors` states
what is assumed, and `run` gathers several chains into `Draws`.
"""
