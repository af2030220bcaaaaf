"""The wind study's report: `report` fills `report.html` with `words` and `figures`."""
