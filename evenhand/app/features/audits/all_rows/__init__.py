"""What is given to, and answered by, the part of an audit that counts the rows of unknown group too."""
