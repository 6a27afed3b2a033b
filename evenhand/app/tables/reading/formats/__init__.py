"""One module for each kind of file, which gives its cells."""
