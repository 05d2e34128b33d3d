"""The numbers of a result and its predictions. Nothing here holds training data."""
