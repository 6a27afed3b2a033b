"""What the service does with a map, beside applying it. The map itself is in `evenhand.models.maps`."""
