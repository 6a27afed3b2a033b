"""Semidefinite programs as sparse data: solving them, checking the answer, and proving a bound from it."""
