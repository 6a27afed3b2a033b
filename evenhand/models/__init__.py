"""Stored maps, rules, post-processors and forecasters, and the one way to apply them.

The routes, `evenhand.load`, scikit-learn and Spark all call this code. It imports only NumPy, SciPy, Polars
and the parts of `evenhand.solvers` that need no more, so that it runs where the server is not installed.
"""
