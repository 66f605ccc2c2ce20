"""What the cells mean: numbers, categories, labels and identifiers."""
