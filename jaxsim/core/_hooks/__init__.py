"""Checks on the code that users write in hooks, which is run once, on stand-ins for arrays.

A habit from NumPy or Starsim must do what was meant, or be an error at its line.

watch        calls a hook with all of these checks, and answers the engine's questions meanwhile
dataflow     what is known of each array: its column, its rows, and any read past an array's end
operations   what the hook has computed so far, from JAX's trace
python_state chance and state that Python holds, which a compiled step would freeze
comparisons  lets a labelled column be compared with a label
messages     restates Python's and JAX's errors
methods      a component's methods that would never be called, or declare the wrong thing
places       whose code a line is
"""

__all__: list[str] = []
