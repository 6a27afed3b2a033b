"""What is read beside a census's cells: names and areas in full, and ready-made probabilities."""
