"""From terms to features: every model becomes a ridge regression with a diagonal penalty.

Each variable has a *marginal*: a few unpenalised columns, and features F whose inner products F F'
are its kernel. A term takes one of the two parts from each of its variables, and each such choice
is a *block* of row-wise products.

Shapes use n for rows, d for a variable's coordinates, k for knots and m for a marginal's
unpenalised columns. Inside the package columns are stored first, (columns, n), so that each is
contiguous.
"""

from ssanova.basis.adaptive import Stretch as Stretch
from ssanova.basis.basis import Basis
from ssanova.basis.blocks import Block
from ssanova.basis.build import build_basis
from ssanova.basis.random import Part, RandomBasis
