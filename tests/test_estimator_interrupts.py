"""Ctrl-C in an estimator's fit stops whatever called it."""

import signal

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from admmkit import (
    LowRankImputer,
    OrthogonalSparsePCA,
    Result,
    RobustLowRankPCA,
    SparseSpectralClustering,
)
from admmkit.engine.run.state import Run

pytestmark = pytest.mark.filterwarnings("ignore:Interrupted after")
X = np.random.default_rng(0).random((60, 4))
CLUSTERER = SparseSpectralClustering(3, affinity="nearest_neighbors")


@pytest.fixture(autouse=True)
def ctrl_c_in_the_first_step(monkeypatch):
    accept = Run.accept

    def pressed(*arguments):
        accept(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Run, "accept", pressed)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize(
    "model", [CLUSTERER, OrthogonalSparsePCA(), LowRankImputer(), RobustLowRankPCA()]
)
def test_ctrl_c_stops_a_cross_validation(model):
    with pytest.raises(KeyboardInterrupt):
        cross_val_score(model, X, scoring=lambda *_: pytest.fail("a half-fitted fold was scored"))


def test_the_checkpoint_is_saved_first(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        clone(CLUSTERER).set_params(checkpoint=tmp_path / "run").fit(X)
    assert Result.load(tmp_path / "run").n_iter >= 1
