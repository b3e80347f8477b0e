"""On a clean frame, our design is formulaic's: the same names, order and numbers."""

import numpy as np
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

import hadframe
from tests.support import fit_quietly, make_frame

FORMULAS = """
1
x
0 + x
x - 1
g + x
0 + g + h
g:h
0 + g:h
x:g
x + x:g
x * g * h
g / x
h + g:h
x %in% g
(x + z + g)**2
(x + z):(g + h)
x * z - x
2:x + z
C(g, contr.sum) * x
C(g, contr.helmert)
C(g, contr.poly)
C(g, contr.diff)
C(g, contr.SAS)
C(g, contr.treatment(base='b'))
C(g, contr.treatment('c')):h
C(g, Treatment('b'))
C(g, Sum)
C(g, levels=['c', 'a', 'b'])
C(g, [[1, 0], [0, 2], [-1, -1]])
C(age // 30)
np.log(z) + exp(x) + log10(w)
I(x ** 2) + {x * z}
I(x**2+1)
center(x) * scale(z)
standardize(x)
poly(x, 3)
poly(x, degree=2, raw=True):g
bs(x, df=5)
bs(z, knots=[2, 3], degree=2) + g
bs(x, df=4, include_intercept=True)
cr(z, df=3) - 1
cc(z, df=4) - 1
I(x > 0)
C(x > 0)
flag
flag:x
C(flag)
Q('x')
x + lag(z)
""".strip().splitlines()


@pytest.mark.parametrize("formula", FORMULAS)
def test_equals_formulaic(formula):
    frame = make_frame(120).assign(flag=lambda d: d["z"] > 3)
    outcome, design = model_matrix(f"y ~ {formula}", frame)
    fit = fit_quietly(f"y ~ {formula}", frame)
    assert fit.params.index.tolist() == list(design.columns)
    expected = np.linalg.lstsq(design.to_numpy(float), outcome["y"], rcond=None)[0]
    assert_allclose(fit.params, expected, 1e-8, 1e-10)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x +* z",
        "y ~ (x",
        "",
        "y ~ x ~ z",
        "y ~ x | g | h",
        "y ~ 0",
        "~ x",
        "y ~ x + 2",
        "y ~ 'x'",
        "y ~ I(x +)",
        "y:z ~ x",
        "y ~ x**0.5",
        "y ~ I(x^2)",
        "y ~ log()",
        "y ~ 1 | g",
        "y ~ C(g, 3)",
        "y ~ I(x[:5])",
        7,
    ],
)
def test_a_bad_formula_is_a_formula_error(formula):
    with pytest.raises(hadframe.FormulaError):
        hadframe.ols(formula, make_frame())


def test_a_thousand_terms_parse():
    frame = make_frame()
    wide = frame.join(frame[["x"] * 1000].set_axis([f"v{i}" for i in range(1000)], axis=1))
    assert len(fit_quietly("y ~ " + " + ".join(wide.columns[-1000:]), wide).params) == 1001
