"""The variance estimate itself: bias in the MSE, normality, and the rate of convergence."""

import numpy as np
from designs import draw, many_fits
from output import COLOURS, panels, print_table, save
from scipy import stats


def true_variances(design, noise, rng):
    fit = many_fits(design, noise, 1, rng, methods="hadamard")
    return fit.bias(noise)["true_variance"].to_numpy()


def bias_in_the_mse(run):
    rows = []
    for case in (1, 2):
        for ratio in (0.5, 0.75):
            design, noise = draw(case, run.nobs, round(ratio * run.nobs), run.rng)
            fit = many_fits(
                design, noise, run.repetitions, run.rng, methods=["hc0", "hc2", "hadamard"]
            )
            mse = true_variances(design, noise, run.rng).sum()
            errors = (fit.to_xarray()["variance"].sum("coefficient") - mse).to_pandas()
            cells = {
                f"`{name}`": f"{one.mean():+.3f} ({one.std():.3f})" for name, one in errors.items()
            }
            rows.append({"case": case, "p/n": ratio, "true MSE": f"{mse:.3f}", **cells})
    print_table("Bias in the MSE: mean (standard deviation)", rows)


def z_scores(run):
    figure, axes = panels(1, 2, sharey=True)
    rows, grid = [], np.linspace(-4, 5, 200)
    for ax, ratio in zip(axes, (0.05, 0.1), strict=True):
        design, noise = draw(1, run.nobs, round(ratio * run.nobs), run.rng)
        fit = many_fits(design, noise, run.repetitions, run.rng, methods="hadamard")
        estimates = fit.to_xarray()["variance"][:, 0, 0].to_numpy()
        scores = (estimates - true_variances(design, noise, run.rng)[0]) / estimates.std(ddof=1)
        ax.hist(scores, 30, density=True, color=COLOURS["hadamard-t"], label="z-scores")
        ax.plot(grid, stats.norm.pdf(grid), color="black", label="standard normal")
        ax.set(title=f"p/n = {ratio}", xlabel="z-score of the first variance")
        distance = stats.kstest(scores, "norm").statistic
        rows.append(
            {
                "p/n": ratio,
                "mean": f"{scores.mean():+.3f}",
                "skewness": f"{stats.skew(scores):.2f}",
                "Kolmogorov distance": f"{distance:.3f}",
            }
        )
    print_table("z-scores of the variance estimate, Case 1", rows)
    save(figure, run.folder / "paper-normality.png")


def rate_of_convergence(run):
    sizes, rows = run.nobs * 2 ** np.arange(5) // 8, []
    figure, ax = panels(1, 1)
    figure.set_figwidth(6)
    for ratio, colour in ((0.1, "hadamard-t"), (0.3, "hadamard")):
        errors = []
        for nobs in sizes:
            design, noise = draw(2, nobs, round(ratio * nobs), run.rng)
            fit = many_fits(design, noise, run.repetitions // 5, run.rng, methods="hadamard")
            gap = fit.to_xarray()["variance"][:, :, 0] - true_variances(design, noise, run.rng)
            errors.append(np.linalg.norm(gap, axis=1).mean() / np.linalg.norm(noise))
        slope = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        rows.append(
            {
                "p/n": ratio,
                **{f"n = {n}": f"{e:.1e}" for n, e in zip(sizes, errors, strict=True)},
                "slope": f"{slope:.2f}",
            }
        )
        ax.loglog(sizes, errors, "o-", color=COLOURS[colour], label=f"p/n = {ratio}")
    ax.loglog(sizes, errors[0] * sizes[0] / sizes, "--", color="black", label="1/n")
    ax.minorticks_off()
    ax.set_xticks(sizes, map(str, sizes))
    ax.set(xlabel="n", ylabel="‖V̂ − V‖ / ‖Σ‖")
    print_table("Mean of ‖V̂ − V‖ / ‖Σ‖, Case 2", rows)
    save(figure, run.folder / "paper-rate.png")
