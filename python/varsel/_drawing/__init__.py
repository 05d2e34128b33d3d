"""Figures drawn from plain arrays and names (extra ``plot``).

Nothing here knows a result or computes a statistic: `_presentation` supplies the numbers.
Matplotlib is imported when a new figure is first needed.
"""
