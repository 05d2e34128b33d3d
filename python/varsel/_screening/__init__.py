"""Every column tested against a given model. A pass filters, and a refit decides."""
