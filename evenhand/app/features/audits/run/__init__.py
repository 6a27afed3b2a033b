"""From count tables to the figures, tests and warnings of an audit."""
