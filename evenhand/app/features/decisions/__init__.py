"""Decision rules that meet an impact ratio without reading a group."""
