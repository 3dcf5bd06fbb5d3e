"""What a component declares, and the assembly of components into a model."""
