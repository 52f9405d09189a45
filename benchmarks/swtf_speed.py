"""One update at the paper's size against its comparisons, and path inference at 3,000 links: Tables II and III."""

from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.harness import print_table, timed
from benchmarks.reference.tucker import hosvd
from datamodules.simulate.routes import simulate_routes
from zoo.alarms.paths import infer_paths
from zoo.numerics.sliding_tucker import Method, SlidingTucker

RANKS = (10, 5, 10)


def updates() -> Iterator[dict[str, object]]:
    """The time of a factorization does not depend on the entries, so they are random counts."""
    slabs = torch.poisson(torch.rand(31, 3000, 1, dtype=torch.float64).expand(-1, -1, 200) * 50)
    tensor = slabs[1:].transpose(0, 1).contiguous()

    def update_seconds(method: Method, repeats: int = 1) -> float:
        tucker = SlidingTucker(slabs[:30].clone(), RANKS, method, spatial=torch.eye(3000, 10, dtype=torch.float64))

        def update() -> torch.Tensor:
            tucker.push(slabs[30])
            return tucker.core()

        return timed(update, repeats)[1]

    ours = update_seconds("bisvd", 10)
    for name, seconds in (
        ("OTA", update_seconds("ota")),
        ("DTA", update_seconds("dta")),
        ("HOSVD by SVD", timed(lambda: hosvd(tensor, RANKS, by_gram=False))[1]),
        ("HOSVD by Gram matrices", timed(lambda: hosvd(tensor, RANKS, by_gram=True))[1]),
        ("`swtf`", ours),
        ("reading the tensor once", timed(tensor.sum, 10)[1]),
    ):
        yield {"work": name, "s": seconds, "ratio to `swtf`": seconds / ours}


def inference() -> Iterator[dict[str, object]]:
    data, planted = simulate_routes(side=28, days=3)
    assert data.paths is not None
    matrix = data.paths.matrix(data.sensors)
    links = max((anomaly.links for anomaly in planted), key=len)
    for method in ("best_matched", "integer"):
        for chosen in (links[:0:-1][:100], links):
            seconds = timed(lambda: infer_paths(matrix, np.sort(chosen), method))[1]  # noqa: B023
            yield {
                "method": method,
                "links x paths": "{} x {}".format(*matrix.shape),
                "anomalous links": len(chosen),
                "s": seconds,
            }


def speed() -> None:
    print_table("One update with its core, 3000 x 30 x 200 in float64, ranks 10/5/10", updates())
    print_table("Path inference", inference())


if __name__ == "__main__":
    speed()
