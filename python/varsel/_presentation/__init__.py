"""How a result is shown: its tables, sentences, figures and pages, as functions of `_results`."""
