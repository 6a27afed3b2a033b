"""The ways to learn a linear system, their certificates, and the filter that applies one."""
