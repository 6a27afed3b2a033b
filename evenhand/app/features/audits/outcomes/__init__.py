"""Audits of a quantity such as pay: a second kind of job, with role files of its own."""
