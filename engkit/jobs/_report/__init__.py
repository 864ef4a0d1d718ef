"""The report: one page, which needs no network and keeps all text as text."""
