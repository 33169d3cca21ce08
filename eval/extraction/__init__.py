"""Finding the program in a model's response."""
