"""One self-contained HTML page about a mixture. It is imported only when a report is made."""

from mixture.report.page import write_report
