"""Keep text from running as a formula when a spreadsheet opens a CSV file."""

import re

# Spreadsheets skip leading blanks before they look for a formula, and accept the full-width signs too.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running the text of a CSV cell. Quoting is left to the CSV writer.

    Args:
        text: Text only, since a negative number would become text too.

    Returns:
        The text, with an apostrophe in front if a spreadsheet would take it for a formula.
    """
    return f"'{text}" if _FORMULA.match(text) else text


def plain_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
