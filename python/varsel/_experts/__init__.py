"""Mixtures of experts: several of the one model, with a softmax gate that weighs them."""
