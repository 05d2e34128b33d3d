"""Signs that the data or the fit are not what the model takes them for, as notes and warnings."""
