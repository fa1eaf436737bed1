"""Prints the seconds of one 800x800 loss-and-gradient step of the `cvvdp` package, at its fastest.

benchmark.py runs this with the Python of an environment that has `pip install cvvdp==0.5.7`.
"""

import time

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
    reference = 360 * torch.rand(800, 800, 3)
    seconds = []
    for mkldnn in (False, False, False, False, True, True):
        torch.backends.mkldnn.enabled = mkldnn
        test = (0.2 * reference + 12).requires_grad_()
        started = time.perf_counter()
        metric.loss(test, reference, dim_order="HWC").backward()
        seconds.append(time.perf_counter() - started)
    print(min(seconds))


if __name__ == "__main__":
    main()
