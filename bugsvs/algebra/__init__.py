"""The scalar operations that a model is made of, held and built a whole array at a time."""
