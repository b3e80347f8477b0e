"""What to write in place of the functions of R's formulas."""

import re

FROM_R = {
    "factor": "C(g)",
    "as.factor": "C(g)",
    "relevel": "C(g, contr.treatment(base='b'))",
    "cbind": "'y1 + y2 ~ x'",
    "offset": "offset= in poisson(), or 'I(y - z) ~ x' in ols()",
    "ifelse": "np.where(condition, a, b)",
    "ns": "cr(x, df=4)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "interaction": "a:b",
}


def r_equivalents(text: str) -> str:
    """Return a sentence for each such function that some text calls."""
    called = [name for name in FROM_R if re.search(rf"(?<![\w.]){re.escape(name)}\(", text)]
    return " ".join(f"In place of R's {name}(), write {FROM_R[name]}." for name in called)
