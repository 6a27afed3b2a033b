"""From a problem to a semidefinite program: `layout` plans it and `relaxation` fills in the numbers."""
