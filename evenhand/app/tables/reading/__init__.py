"""The one reader of tables: files as people really save them, and rows sent in a request."""
