"""Rules whose assurance is checked on rows with known groups."""
