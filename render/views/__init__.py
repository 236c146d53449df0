"""Each kind of result as rows, text and JSON data."""
