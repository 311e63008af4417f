"""`detect` on PyTorch tensors."""

import numpy as np
import pytest
import torch

from oamp.mimo import Constellation, Link, detect

SENT = Link((6, 4), "16qam").transmit(20, 14, 0)
VIEWS = {
    "plain": lambda x: x,
    "gradient": lambda x: x.requires_grad_() * 1,
    "parameter": torch.nn.Parameter,
    "conjugate": lambda x: x.conj().resolve_conj().conj(),
    "negative": lambda x: x if x.is_complex() else (-1j * x).conj().imag,
    "strided": lambda x: torch.stack([x, x], dim=-1)[..., 0],
    "sparse": lambda x: x.to_sparse(),
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_every_argument_may_be_any_view(view):
    given = {
        "H": SENT.H,
        "y": SENT.y,
        "noise_var": np.linspace(0.1, 0.2, 20),
        "constellation": Constellation("16qam").points,
        "prior_llr": np.random.default_rng(1).normal(size=(20, 4, 4)),
        "channel_var": np.array(0.01),
    }
    found = detect(**{name: view(torch.tensor(array)) for name, array in given.items()})
    np.testing.assert_array_equal(found.llr, detect(**given).llr)


@pytest.mark.filterwarnings("ignore:ComplexHalf")
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.complex32, torch.int8])
def test_narrow_types(dtype):
    H, x = np.array([[2.0, 1], [-1, 3]]), np.array([-3.0, 1])
    given = (torch.tensor(each).to(dtype) for each in (H, H @ x))
    assert detect(*given, 0.1, constellation=[-3, -1, 1, 3]).symbols.tolist() == [-3, 1]


def test_an_expanded_conjugate_channel_is_still_shared():
    H = torch.tensor(SENT.H[0].conj()).expand(20, 6, 4).conj()
    options = {"constellation": "16qam", "channel_var": 0.01}
    found = detect(H, SENT.y, 0.1, **options)
    np.testing.assert_array_equal(found.llr, detect(SENT.H[0], SENT.y, 0.1, **options).llr)


def test_another_device_is_refused():
    with pytest.raises(TypeError, match="H is on the device meta"):
        detect(torch.ones(6, 4, device="meta"), SENT.y, 0.1, constellation="16qam")
