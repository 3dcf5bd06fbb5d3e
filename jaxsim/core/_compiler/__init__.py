"""From a function of a model to machine code, as seldom and as quickly as can be.

program      finds the code for some arguments: in memory, in the store, or by compiling
signature    what that code depends on; with `aliases`, `user_code` and `sources`
lowering     traces the function, and makes a module of it after `simplify` and `fusion`
executables  compiles or loads a module in the background, by way of `xla`
store        keeps executables between processes
notice       tells the user what they are waiting for
"""

__all__: list[str] = []
