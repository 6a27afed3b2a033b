"""The database and its migrations, stored formats, API keys and the access log."""
