"""Text for CSV files that a spreadsheet leaves as it is."""

import re

_DATE_OR_TIME = re.compile(r"\s*\d[\d ]*[-/:][-/:\d ]*\d\s*")  # such as the bid 1-1


def as_text(cell: str) -> str:
    """Puts an apostrophe before what would be run as a formula, or taken for a date.

    Drop one leading apostrophe to get the cell back.
    """
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    risky = is_formula or cell.startswith(("'", "\t", "\r")) or _DATE_OR_TIME.fullmatch(cell[:100])
    return "'" + cell if risky else cell
