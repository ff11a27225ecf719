"""The studies behind the figures in the manual. ``python -m benchmarks`` runs them all."""
