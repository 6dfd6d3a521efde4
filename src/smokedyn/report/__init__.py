"""Parts of pages, tables and figures. Knows no analysis."""
