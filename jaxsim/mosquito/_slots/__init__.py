"""The five slots of a model, and what all of its components share."""
