"""Tables in text files, workbooks, Parquet and .npy files (extra ``cli``).

Text is split into a `Grid` of cells, and those are parsed into a `Table` of values.
"""
