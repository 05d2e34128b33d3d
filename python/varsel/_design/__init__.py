"""Column stores: the only code that knows how predictors are kept."""
