"""Time fits with instruments, beside pyfixest with its robust errors.

python -m benchmarks.speed.instruments
"""

import warnings

import numpy as np
import pandas as pd
import pyfixest as pf

import hadframe
from benchmarks.common.timing import normal_frame, peak_bytes, seconds, show, times, versions


def tall(nobs=1_000_000):
    """Return a formula and a frame with five controls, one instrument and 10,000 clusters."""
    rng = np.random.default_rng(1)
    formula, frame = normal_frame(nobs, 5)
    z, unseen = rng.standard_normal((2, nobs))
    frame = frame.assign(z=z, d=z / 2 + unseen, g=rng.integers(0, 10_000, nobs))
    return f"{formula} | d ~ z", frame.assign(y=frame["y"] + frame["d"] + unseen)


def judges(nobs=100_000):
    """Return a formula and a frame with 200 judges, four in each of 50 courts."""
    rng = np.random.default_rng(2)
    judge = rng.integers(0, 200, nobs)
    x, unseen, noise = rng.standard_normal((3, nobs))
    d = 1.0 * (rng.normal(0, 0.3, 200)[judge] + unseen > 0)
    frame = pd.DataFrame({"judge": judge, "court": judge // 4, "x": x, "d": d})
    return "y ~ x | court | d ~ C(judge)", frame.assign(y=d + x + unseen + noise)


def compare(case, formula, frame, cluster=None):
    """Print a row for the call up to the tidy table, and the time that the summary then adds."""

    def fit():
        return hadframe.iv(formula, frame, cluster=cluster, progress=False)

    def peer():
        return pf.feols(formula, frame, vcov={"CRV1": cluster} if cluster else "hetero").tidy()

    ours, summarised, theirs = seconds(lambda: fit().tidy(), lambda: repr(fit()), peer)
    memory = show(peak_bytes(lambda: fit().tidy()), "B")
    cells = [case, fit().methods[0], show(ours), show(theirs), times(ours / theirs), memory]
    print(f"| {' | '.join(cells)} | {show(summarised)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(versions("pyfixest"))
    print("| case | headline | hadframe | pyfixest | ratio | peak memory | with the summary |")
    print("| --- " * 7 + "|")
    compare("1,000,000 rows, 5 controls, 1 instrument", *tall())
    compare("the same, 10,000 clusters", *tall(), cluster="g")
    compare("100,000 rows, 200 judges in 50 absorbed courts", *judges())
