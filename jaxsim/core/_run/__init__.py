"""The host's side of a run: checked inputs, the loop over compiled steps, and the result."""
