"""Benchmarks and simulations. Run each as ``python -m benchmarks.NAME``; `suite` is for asv."""
