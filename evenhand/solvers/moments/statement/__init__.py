"""What is to be minimised: polynomials, the problem, and its substitution rules."""
