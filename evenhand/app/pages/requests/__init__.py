"""A stored request, read beside its JSON Schema: put into words, or into a form. No kind is special."""
