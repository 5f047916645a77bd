"""One pass of each kernel. `setup` compiles it, so compilation is not in the times."""

import numpy as np

from admmkit.kernels.passes import Passes
from admmkit.kernels.tiles import zero_tiles
from admmkit.penalties import L1, MCP, SCAD, SmoothL1
from admmkit.penalties.base import formula_of


class Pass:
    params = ([(1440, 20), (1428, 68), (4096, 10)], ["admm", "gradient"])
    param_names = ["n, k", "kernel"]

    def setup(self, shape, kernel):
        n, k = shape
        U = np.linalg.qr(np.random.default_rng(0).standard_normal(shape))[0]
        passes = Passes.of(n, *formula_of(SmoothL1(0.03 * k / n, 0.3)))
        if kernel == "admm":
            state = zero_tiles(n), zero_tiles(n)
            self.run = lambda: passes.admm(U, U, *state, mu=1.5, step=1 / 1.5, dual=1, momentum=0.5)
        else:
            self.run = lambda: passes.gradient(U)
        self.run()

    def time_pass(self, shape, kernel):
        self.run()

    def peakmem_pass(self, shape, kernel):
        self.run()


class Prox:
    penalties = {"L1": L1(0.5), "MCP": MCP(0.5, 3.0), "SCAD": SCAD(0.5, 3.7)}
    params = list(penalties)
    param_names = ["penalty"]

    def setup(self, name):
        self.z = np.random.default_rng(0).standard_normal(10**7)
        self.penalties[name].prox(self.z, 1.0)

    def time_prox(self, name):
        self.penalties[name].prox(self.z, 1.0)
