"""What is said of a fit: the verdict, and the page that ``admmkit cluster --report`` writes."""

from admmkit.report.page import write_report
from admmkit.report.verdict import other_numbers, verdict

__all__ = ["other_numbers", "verdict", "write_report"]
