"""The limit on what a file may unpack to, or declare: the memory budget."""

from admmkit._memory import require_memory
from admmkit.files.dataset import Request


def require_room(n_bytes: float, what: str, request: Request) -> None:
    """Refuse a file if `what` it holds takes more bytes than the budget."""
    require_memory(n_bytes, what, "Raise that limit with --memory.", request.memory)
