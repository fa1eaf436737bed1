"""Prints the seconds of one 800x800 loss-and-gradient step of the `cvvdp` package, at its fastest.

Given an .npz file of two clips, it prints their JOD and the seconds of scoring them instead. The
benchmarks run this with the Python of an environment that has `pip install cvvdp==0.5.7`.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import pycvvdp
import torch
from pycvvdp import display_model


def main() -> None:
    metric = pycvvdp.cvvdp(
        display_photometry=display_model.vvdp_display_photo_eotf(1e5, contrast=1e9, EOTF="linear"),
        display_geometry=display_model.vvdp_display_geometry((800, 800), ppd=97.2),
        device=torch.device("cpu"),
        quiet=True,
    )
    if len(sys.argv) > 1:
        stored = np.load(sys.argv[1])
        clips = [torch.tensor(stored[name]) for name in ("test", "reference")]
        rate = float(stored["rate"])
        print(*_fastest(lambda: metric.predict(*clips, "FHWC", rate)[0].item(), (False, True)))
        return
    reference = 360 * torch.rand(800, 800, 3)

    def step() -> None:
        test = (0.2 * reference + 12).requires_grad_()
        metric.loss(test, reference, dim_order="HWC").backward()

    print(_fastest(step, (False, False, False, False, True, True))[1])


def _fastest(job: Callable[[], object], with_mkldnn: tuple[bool, ...]) -> tuple[object, float]:
    seconds = []
    for enabled in with_mkldnn:
        torch.backends.mkldnn.enabled = enabled
        started = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


if __name__ == "__main__":
    main()
