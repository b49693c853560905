"""`parev.Results`, and what the report and the exports take from it.

Members of `Results` that begin with an underscore are kept from users, but parev's own packages may use them.
"""

from parev.results.results import Results

__all__ = ["Results"]
