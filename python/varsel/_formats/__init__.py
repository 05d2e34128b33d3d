"""From files to arrays and labels: tables, genotypes and kinships.

The readers print nothing. What they notice is a note of the kind "reading" or a warning, and each
client words those, and the errors, in its own way.
"""
