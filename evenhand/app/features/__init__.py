"""A folder a capability, whole: its requests, work, routes, page and form."""
