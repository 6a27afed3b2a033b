"""Users' tables: reading files, storing rows, and giving out columns, groups, outcomes and times."""
