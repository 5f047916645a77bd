"""An orthogonal dictionary in which noisy signals are sparse: minimise ‖YD‖₁."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import ortho_group

from admmkit.manifolds import Stiefel
from admmkit.penalties import L1
from admmkit.problems import Composite, Term

rng = np.random.default_rng(0)
planted = ortho_group.rvs(20, random_state=0)
codes = rng.standard_normal((1000, 20)) * (rng.random((1000, 20)) < 0.2)
Y = codes @ planted.T + 0.05 * rng.standard_normal((1000, 20))

result = Composite(None, Term(L1(1.0), Y), manifold=Stiefel(), init=np.eye(20)).solve()

cosines = np.abs(planted.T @ result.x)  # each atom is a planted one, but for its sign
assert result.converged and cosines.max(axis=1).min() > 0.999

axes = plt.subplots(1, 2, figsize=(6, 3), layout="constrained", sharey=True)[1]
for ax, name, shown in zip(axes, ("start", "solution"), (np.abs(planted.T), cosines), strict=True):
    image = ax.imshow(shown, cmap="Blues", vmin=0, vmax=1)
    ax.set(title=name, xlabel="atom", xticks=[], yticks=[])
axes[0].set_ylabel("planted atom")
plt.colorbar(image, ax=axes, label="|cosine|", shrink=0.8)
plt.savefig("orthogonal_dictionary.png")
