"""The limits on input. Each is far above real use; docs/model-files.md states them."""

MAX_FILE_BYTES = 20_000_000
MAX_CHANGE = 10**9
# Both keep the recursive passes over an expression within Python's stack.
MAX_NESTING = 100
MAX_DEPTH = 300
