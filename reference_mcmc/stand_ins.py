"""Gaussian stand-ins for the likelihood, by which the chains centre and scale random effects.

Near a pilot's mean, a level's effects u have a likelihood of about exp(pullᵀu − ½ uᵀHu), with H its
`information`. With their prior precision Q(θ), and P = Q + H, the chains move in the `noise` of

    u = P⁻¹ pull + chol(P)⁻ᵀ noise

With no information this is the non-centred parameterisation, and with much it is the centred one,
level by level. The pull falls as the fixed effects explain more, by `coupling` × β. A smooth or a
map has the coefficients of its eigenbasis in the place of levels.

With several terms, the one with the most levels is the inner one, such as families in villages.
Its pull also follows the other terms' effects. They in turn count only the information that is
left when the inner effects are free to adjust. For nested factors these are the exact conditional
distributions under the stand-ins.
"""

from typing import Any

import numpy as np
from scipy import sparse

from inla_core import Grouped, Model
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws
from reference_mcmc.eigenbases import Basis, basis_of

STAND_INS = ("information", "pull", "coupling", "inner_weight")
"""How the names of their arrays begin."""
_DIRECTIONS = 64
"""A field is centred exactly along this many directions. Each costs a pass over the levels."""
_SUBSPACE_ROUNDS = 3
"""Enough for the directions that stand out, which are those that matter."""


def inner_term(model: Model) -> int | None:
    """The number of the inner term. There is none without a grouped term and one more."""
    sizes = {n: len(t.levels) for n, t in enumerate(model.terms) if isinstance(t, Grouped)}
    return max(sizes, key=sizes.__getitem__) if sizes and len(model.terms) > 1 else None


def stand_ins(model: Model, draws: Draws) -> dict[str, Floats]:
    """The stand-ins' arrays, from the likelihood's derivatives averaged over these draws."""
    weight, score = _linearised(model, draws)
    fixed, theta = draws.fixed.mean(axis=0), draws.theta.mean(axis=0)
    means = [effects.mean(axis=0) for effects in draws.effects]
    designs, inner = [_design(term) for term in model.terms], inner_term(model)
    arrays = {"inner_weight": weight, "usual_theta": theta}
    if inner is not None:
        weighted = designs[inner].T * weight
        term = model.terms[inner]
        precisions = np.exp(theta[model.theta_spans[inner]][: len(term.effects)])
        blocks = _blocks(weighted @ designs[inner], term) + np.diag(precisions)
        root = np.linalg.inv(np.linalg.cholesky(blocks))
        places = np.arange(len(root) + 1)
        # The rows' weights W, less what the inner effects absorb, are W − absorbedᵀ absorbed.
        absorbed = sparse.bsr_array((root, places[:-1], places)) @ weighted
    for number, (term, design, mean) in enumerate(zip(model.terms, designs, means, strict=True)):
        weighted, pull = design.T * weight, design.T @ score
        information, coupling = weighted @ design, weighted @ model.fixed
        if number == inner:
            parts = model.by_row(means)
            pull += weighted @ (sum(parts) - parts[number])
        elif inner is not None:
            shared = (absorbed @ design).T
            information = information - shared @ shared.T
            coupling -= shared @ (absorbed @ model.fixed)
        blocks = _blocks(information, term)
        pull = (pull + coupling @ fixed).reshape(mean.shape)
        coupling = coupling.reshape(*mean.shape, len(fixed))
        if basis := basis_of(term):
            pull, coupling, mean = map(basis.coefficients, (pull, coupling, mean))
        if basis and len(term.hyperparameters) == 1:
            sds = np.sqrt(basis.variances)[:, None]
            directions, amounts = _best_informed(basis, blocks[:, 0])
            arrays[f"directions{number}"], blocks = directions, amounts[:, None, None]
            mean = np.divide(mean, sds, out=0 * mean, where=sds > 0)
            excess = directions.T * (amounts[:-1] - amounts[-1])
            pull = sds * pull + amounts[-1] * mean + excess @ (directions @ mean)
            coupling = sds[:, None] * coupling
        else:
            blocks = basis.coefficients(blocks, power=2) if basis else blocks
            pull += np.einsum("lab,lb->la", blocks, mean)
        for first in range(len(term.effects)):
            arrays[f"pull{number}_{first}"] = pull[:, first]
            arrays[f"coupling{number}_{first}"] = coupling[:, first].T
            for second in range(first + 1):
                arrays[f"information{number}_{first}_{second}"] = blocks[:, first, second]
    return arrays


def _best_informed(basis: Basis, weights: Floats) -> tuple[Floats, Floats]:
    """The directions in a field's standardised coefficients that its data say most about.

    A few cells with high counts pin down directions that are none of K's own. These are the leading
    eigenvectors of the information, found by subspace iteration.

    Args:
        basis: The field's basis.
        weights: The information about each level's effect, as a column.

    Returns:
        The directions as rows; and the information along each, and then the average of the rest.
    """
    sds, count = np.sqrt(basis.variances)[:, None], len(weights)

    def informed(columns: Floats) -> Floats:
        return sds * basis.coefficients(weights * basis.effects(sds * columns))

    columns = np.random.default_rng(0).standard_normal((count, min(count, _DIRECTIONS)))
    for _ in range(_SUBSPACE_ROUNDS):
        columns = np.linalg.qr(informed(columns))[0]
    amounts, rotation = np.linalg.eigh(columns.T @ informed(columns))
    total = np.sum(sds**2 * basis.coefficients(weights, power=2))
    rest = (total - amounts.sum()) / max(1, count - len(amounts))
    return (columns @ rotation).T.copy(), np.maximum(np.append(amounts, rest), 0)


def _linearised(model: Model, draws: Draws) -> tuple[Floats, Floats]:
    """Each row's −d² and d¹, averaged over draws."""
    family = model.likelihood
    data = family.data(model.response, model.trials)
    weight, score = np.zeros((2, len(model.response)))
    for place, theta in enumerate(draws.theta):
        one = draws.take(place)
        eta = model.offset + model.fixed @ one.fixed + sum(model.by_row(one.effects))
        own = theta[len(theta) - len(family.hyperparameters) :]
        _, first, second, _ = family.expand(data, eta, own)
        weight, score = weight + second, score + first
    return weight / len(draws.theta), score / len(draws.theta)


def _design(term: Term) -> Any:
    """The sparse matrix from a term's effects, flattened, to what they add to each row."""
    rows, width = term.values.shape
    columns = width * term.index[:, None] + np.arange(width)
    parts = term.values.ravel(), columns.ravel(), width * np.arange(rows + 1)
    return sparse.csr_array(parts, shape=(rows, width * len(term.levels)))


def _blocks(matrix: Any, term: Term) -> Floats:
    """Each level's own block of a sparse matrix over a term's effects."""
    width = len(term.effects)
    blocks = np.empty((len(term.levels), width, width))
    for first, second in zip(*np.tril_indices(width), strict=True):
        entries = matrix.diagonal(first - second)[second::width]
        blocks[:, first, second] = blocks[:, second, first] = entries
    return blocks
