"""The public functions: each checks its options, runs the layers below and builds a result."""
