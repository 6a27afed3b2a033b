"""Min-max regression, and the post-processor that is made of it."""
