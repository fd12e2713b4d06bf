"""Finds indicators, the coefficients that they gate, and the regression under them. It reads the graph alone."""
