"""The private parts of PyTensor and nutpie that the chains use are still where they were."""

import dataclasses

import numpy as np
import pytest

from reference_mcmc.libraries import load_libraries

pytestmark = pytest.mark.chains


def test_the_barrier_is_the_identity_under_numba_and_hides_its_input_from_rewrites():
    load_libraries()
    import pytensor
    import pytensor.tensor as pt

    from reference_mcmc.densities.private import once

    x = pt.dscalar()
    value = pt.log(once(pt.exp(x)))
    with pytensor.config.change_flags(cxx=""):
        code = pytensor.function([x], [value, pytensor.grad(value, x)], mode="NUMBA")
    assert code(0.5) == pytest.approx([0.5, 1.0])
    # Without the barrier, log(exp(x)) is rewritten to x and cannot overflow.
    assert np.isinf(code(1000.0)[0])


def test_nutpie_keeps_the_functions_that_name_its_data():
    load_libraries()
    from nutpie.compile_pymc import CompiledPyMCModel

    assert {"logp_func", "expand_func"} <= {f.name for f in dataclasses.fields(CompiledPyMCModel)}
