"""Reading the rows that a model is applied to: names, columns, labels and types."""
