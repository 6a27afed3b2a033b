"""A post-processor: the columns that it reads, and scoring rows by it."""
