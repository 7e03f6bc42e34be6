"""The Vorbis taper of the Gabor frame."""

import numpy as np
import pytest

from pytfocs.operators import gabor
from pytfocs.testing import check_adjoint


@pytest.mark.parametrize("overlap, complex", [(2, False), (4, True), (6, False)])
def test_the_frame_is_tight(overlap, complex):
    W = gabor(100, [12, 48], overlap, complex, taper="vorbis")
    x = np.random.default_rng(0).standard_normal(100)
    check_adjoint(W)
    np.testing.assert_allclose(W.H @ (W @ x), x, atol=1e-13)


def test_a_tone_leaks_less_than_under_the_sine():
    tone = np.exp(2j * np.pi * 21 * np.arange(1024) / 1024)

    def far_leak(taper):
        return abs(gabor(1024, [256], complex=True, taper=taper) @ tone).reshape(-1, 256)[0, 60]

    assert far_leak("vorbis") < far_leak("sine") / 10


@pytest.mark.parametrize("options", [{"taper": "box"}, {"taper": "vorbis", "overlap": 3}])
def test_a_taper_that_would_not_be_tight_is_refused(options):
    with pytest.raises(ValueError, match="taper"):
        gabor(96, **options)
