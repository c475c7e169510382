"""Every use of a private part of PyTensor or nutpie.

pyproject.toml bounds both versions, and tests/reference_mcmc/test_private.py fails if either moves.
"""

from typing import Any

from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply

Tensor = Any


class _Barrier(TypeCastingOp):
    """The identity, which rewrites do not see through. Numba compiles it to nothing."""

    def make_node(self, value: Tensor) -> Any:
        return Apply(self, [value], [value.type()])

    def grad(self, inputs: list[Tensor], gradients: list[Tensor]) -> list[Tensor]:
        return [self(gradients[0])]

    def pullback(self, inputs: Any, outputs: Any, gradients: list[Tensor]) -> list[Tensor]:
        """PyTensor 3's name for `grad`."""
        return self.grad(inputs, gradients)


def once(value: Tensor) -> Tensor:
    """Keep PyTensor from multiplying a gradient out through `value`, which repeats work."""
    return _Barrier()(value)


def data_read(compiled: Any) -> list[str]:
    """The names of the data that a model compiled by nutpie reads. It refuses any other."""
    return [
        v.name for code in (compiled.logp_func, compiled.expand_func) for v in code.get_shared()
    ]
