"""Tables, migrations and the formats of what is stored."""
