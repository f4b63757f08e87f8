"""What the HTML pages share, and the page of a run."""

PAGE = "report.html"
