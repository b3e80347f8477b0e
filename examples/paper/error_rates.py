"""Type I error of the analytic methods and of the bootstraps."""

import numpy as np
from designs import METHODS, draw, many_fits, one_fit
from output import COLOURS, panels, print_table, save

TABLE_1 = {0.5: [0.172, 0.045, 0.042, 0.039], 0.75: [0.347, 0.059, 0.053, 0.047]}
TABLE_2 = {
    "hc2": [0.072, 0.080, 0.088, 0.100, 0.081, 0.100, 0.082, 0.071],
    "hadamard": [0.067, 0.070, 0.064, 0.060, 0.051, 0.059, 0.056, 0.056],
    "hadamard-t": [0.063, 0.067, 0.061, 0.058, 0.045, 0.056, 0.048, 0.040],
    "hc3": [0.061, 0.053, 0.031, 0.030, 0.011, 0.009, 0.003, 0.000],
}
RATIOS = np.arange(1, 9) / 10


def simulate(run, case, ratio, rho=0.9):
    design, noise = draw(case, run.nobs, round(ratio * run.nobs), run.rng, rho)
    table = one_fit(design, noise, run.rng).simulate(noise, n_sim=run.repetitions, rng=run.rng)
    return table.set_index(["method", "coefficient"]).sort_index(level=0, sort_remaining=False)


def beside(rate, paper, count):
    return f"{rate:.3f} ± {np.sqrt(rate * (1 - rate) / count):.3f} ({paper:.3f})"


def over_all_coordinates(run):
    """Table 1, and the mean and the spread of the error over the coordinates."""
    ratios = (0.1, 0.5, 0.75)
    settings = {"Case 1, ρ = 0": (1, 0.0), "Case 1, ρ = 0.9": (1, 0.9), "Case 2": (2, 0.0)}
    figure, axes = panels(2, 3, sharey="row")
    first, means = [], []
    for name, (case, rho) in settings.items():
        for column, ratio in enumerate(ratios):
            table = simulate(run, case, ratio, rho)
            rates = table["rejection_rate"]
            row = {"setting": name, "p/n": ratio}
            for method in METHODS[:5]:
                row[f"`{method}`"] = (
                    f"{rates[method].mean():.3f} ({(rates[method] - 0.05).abs().mean():.3f})"
                )
            means.append(row)
            if rho and ratio in TABLE_1:
                pairs = zip(METHODS, TABLE_1[ratio], strict=False)
                first.append(
                    {"p/n": ratio}
                    | {
                        f"`{m}`": beside(rates[m, "x0"], paper, run.repetitions)
                        for m, paper in pairs
                    }
                )
                first[-1]["bias of `hc2`"] = f"{table['variance_bias']['hc2', 'x0']:+.1%}"
            if rho or case == 2:
                ax = axes[case - 1, column]
                for method in METHODS[:5]:
                    ax.plot(
                        rates[method].to_numpy(), ".", ms=2.5, color=COLOURS[method], label=method
                    )
                ax.axhline(0.05, color="black", linewidth=0.7)
                ax.set(title=f"{name}, p/n = {ratio}", xlabel="coordinate", yscale="log")
                ax.set_yticks([0.025, 0.05, 0.1, 0.2, 0.4], ["0.025", "0.05", "0.1", "0.2", "0.4"])
                ax.minorticks_off()
                axes[case - 1, 0].set_ylabel("type I error")
    print_table("Table 1: first coordinate, Case 1. Ours ± s.e. (paper)", first)
    print_table("Mean type I error over the coordinates (MAD)", means)
    save(figure, run.folder / "paper-coordinates.png")


def against_dimension(run):
    """Table 2, and the first two coordinates in both cases."""
    figure, axes = panels(2, 2, sharex=True, sharey=True)
    for case in (1, 2):
        tables = [simulate(run, case, ratio) for ratio in RATIOS]
        for coordinate, ax in enumerate(axes[case - 1]):
            for place, method in enumerate(METHODS[1:]):
                columns = ["rejection_rate", "rate_low", "rate_high"]
                rate, low, high = np.array(
                    [t.loc[(method, f"x{coordinate}"), columns] for t in tables]
                ).T
                ax.errorbar(
                    RATIOS + 0.008 * (place - 2),
                    rate,
                    [rate - low, high - rate],
                    marker=".",
                    linewidth=1,
                    elinewidth=0.5,
                    color=COLOURS[method],
                    label=method,
                )
            ax.axhline(0.05, color="black", linewidth=0.7)
            ax.set(
                title=f"Case {case}, coordinate {coordinate + 1}",
                xlabel="p/n",
                ylabel="type I error",
            )
            ax.label_outer()
    rows = []
    for place, table in enumerate(tables):
        rates = table["rejection_rate"].xs("x0", level=1)
        cells = {
            f"`{m}`": beside(rates[m], paper[place], run.repetitions)
            for m, paper in TABLE_2.items()
        }
        rows.append({"p": round(RATIOS[place] * run.nobs), **cells, "`kss`": f"{rates['kss']:.3f}"})
    print_table("Table 2: first coordinate, Case 2. Ours ± s.e. (paper)", rows)
    save(figure, run.folder / "paper-dimension.png")


def bootstraps(run):
    """Coverage and length for the first coordinate in Case 2."""
    methods, rows = ["hadamard-t", "pairs-bootstrap", "residual-bootstrap", "wild-bootstrap"], []
    count, n_boot = run.repetitions // 4, run.repetitions // 2 - 1
    for ratio in RATIOS:
        design, noise = draw(2, run.nobs, round(ratio * run.nobs), run.rng)
        fit = many_fits(design, noise, count, run.rng, methods="hc0", n_boot=n_boot, rng=run.rng)
        row = {"p": design.shape[1]}
        for method, table in fit.contrast("x0", methods).groupby("method", sort=False):
            given = table.dropna(subset="conf_low")
            covered = (given["conf_low"] <= 0) & (given["conf_high"] >= 0)
            length = (given["conf_high"] - given["conf_low"]).mean()
            row[f"`{method}`"] = (
                f"{covered.mean():.3f} ({length:.3f})" if len(given) else table["status"].iloc[0]
            )
        rows.append(row)
    print_table(f"Coverage (mean length): {count} repetitions of {n_boot} resamples", rows)
