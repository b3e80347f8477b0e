import numpy as np
import pandas as pd

import hadframe

COLUMNS = ["estimate", "variance", "df", "conf_low", "conf_high", "p_value"]
STARTS = (2002, 2004, 2004, 2004, 2005, 2005, *[np.nan] * 5)


def make_panel(starts=STARTS, years=range(2000, 2007), seed=0):
    """Return a shuffled panel with a unit for each start."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(len(starts)), years], names=["unit", "year"])
    panel = index.to_frame(index=False)
    panel["start"] = np.array(starts, float)[panel["unit"]]
    panel["since"] = panel["year"] - panel["start"]
    panel["post"] = (panel["since"] >= 0).astype(int)
    panel["x"] = rng.normal(size=len(panel))
    panel["w"] = rng.uniform(0.3, 3, len(panel))
    noise = rng.exponential(size=len(panel)) * (1 + panel["unit"] % 3)
    panel["y"] = panel["unit"] + panel["x"] + panel["post"] * panel["since"].fillna(0) + noise
    return panel.sample(frac=1, random_state=seed)


def did(panel, formula="y", **options):
    timing = {} if "start" in options else {"treated": "post"}
    return hadframe.did(formula, panel, **{"unit": "unit", "time": "year", **timing, **options})
