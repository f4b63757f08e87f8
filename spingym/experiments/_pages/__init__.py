"""The HTML pages of a run, a benchmark, a stress test and a sweep, and what they share."""

PAGE = "report.html"
