"""Figures drawn from plain arrays and names (extra ``plot``).

Nothing here knows a result or computes a statistic. Each module declares the data that it draws,
and `_results` supplies them. Matplotlib is imported when a new figure is first needed.
"""
