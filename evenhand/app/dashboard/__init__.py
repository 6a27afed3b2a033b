"""Pages and reports. They show what the API gives, and change things only by calling it."""
