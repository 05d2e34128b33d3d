"""Files of models: saved models, from and to the records of `_results`, and score files."""
