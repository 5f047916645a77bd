"""What is said of a fit: the verdict, and the page that ``admmkit cluster --report`` writes."""

from admmkit.report.page import write_report
from admmkit.report.verdict import verdict

__all__ = ["verdict", "write_report"]
