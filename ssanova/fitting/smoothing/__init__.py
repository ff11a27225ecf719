"""The choice of the tuning parameters: the criteria, and how they are minimised."""
