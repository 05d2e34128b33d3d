"""The tests of each column's product with an exposure, given both their main effects."""
