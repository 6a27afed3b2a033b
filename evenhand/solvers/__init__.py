"""Mathematics on arrays. Nothing here knows of HTTP, SQL or data frames."""
