"""EM: the steps of one pass, and the one loop that repeats them."""
