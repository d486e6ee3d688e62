"""Runs a function's bytecode itself, for all of its points at once.

A stand-in cannot see an `if`, nor its own use as an index, nor a call of `math.exp`. The
interpreter sees each. At a branch that depends on the point it forks its state, and where the two
meet again it merges their values with a select, so a loop of n branches costs n and not 2^n.

`bytecode` reads the code of any supported Python. A `frame` runs it, by the `steps`, and `merging`
joins its states. `calls` decides how each callee runs, `heap` guards what all states share, and
`loops` makes a loop over data one of the tape. Code with an unknown instruction is simply called.
"""

from ulam._tracer.interpreter.calls import Interpreter

__all__ = ["Interpreter"]
