"""How large an input may be. Each limit is far above real use, and is checked before allocating."""

MAX_PIXELS = 150_000_000
MAX_CELLS = 100_000_000
MAX_POLYGON_VERTICES = 10_000
MAX_TABLE_CELLS = 200_000_000
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_NESTING = 50
MAX_PROBLEM_BYTES = 50_000_000
