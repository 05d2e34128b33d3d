"""How sure a selection is: the probable models, inclusion probabilities and proxies."""
