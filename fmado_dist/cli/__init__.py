"""The ``fmado`` command: parse, call, print."""
