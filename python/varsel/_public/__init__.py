"""The results that users get: the classes of `_results`, with methods that save and show them."""
