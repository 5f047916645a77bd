"""The exact penalty term, with its bands of tiles spread over a Dask cluster."""

from typing import Any

from admmkit._extras import require
from admmkit._types import Array
from admmkit.kernels.passes import Passes, add_up, split_bands
from admmkit.kernels.tiles import to_panels


class DistributedTerm:
    """A `PenaltyTerm` that sends U to each worker once, and gets back n x k sums."""

    def __init__(self, passes: Passes, client: Any) -> None:
        self.passes, self.client = passes, client

    def __call__(self, U: Array) -> tuple[float, Array]:
        """Return g(UUᵀ) and ∇g(UUᵀ)U."""
        client = self.client
        bands = split_bands(len(U), U.shape[1], at_least=sum(client.nthreads().values()))
        # U is a task and is not scattered: the scheduler can then make it again if the workers
        # that hold it die, as it does the bands. Its size is intended, so Dask need not warn.
        quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
        with require("dask", "dask").config.set(quiet):
            panels = client.submit(_identity, to_panels(U), pure=False)
        shares = [client.submit(self.passes.gradient_band, b, panels, pure=False) for b in bands]
        sums, products = zip(*client.gather(shares), strict=True)
        return sum(sums), add_up(products, *U.shape)


def check_client(client: Any) -> None:
    """Refuse anything but a running Dask client."""
    if not isinstance(client, require("distributed", "dask").Client):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client.status != "running":
        raise ValueError(f"The Dask client is {client.status}. Pass one that is running.")


def _identity(panels: Array) -> Array:
    return panels
