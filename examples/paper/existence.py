"""When Q∘Q is invertible, and how well conditioned."""

import numpy as np
from designs import draw
from output import COLOURS, panels, print_table, save


def eigenvalues(run):
    figure, axes = panels(1, 3)
    rows = []
    for ax, ratio in zip(axes, (0.1, 0.25, 0.4), strict=True):
        design, _ = draw(1, run.nobs, round(ratio * run.nobs), run.rng)
        check, basis = design.hadamard.check("~ 0 + ."), np.linalg.qr(design)[0]
        values = np.linalg.eigvalsh((np.eye(run.nobs) - basis @ basis.T) ** 2)
        assert max(check.gershgorin_lower, check.eigenvalue_lower) <= values[0]
        assert values[-1] <= check.gershgorin_upper
        bounds = {
            "eigenvalues": (values[0], values[-1]),
            "asymptotic": ((1 - ratio) * (1 - 2 * ratio), 1 - ratio),
            "Gershgorin": (check.gershgorin_lower, check.gershgorin_upper),
        }
        cells = {name: f"{low:.3f} to {high:.3f}" for name, (low, high) in bounds.items()}
        rows.append({"p/n": ratio, **cells, "1 − 2 max h": f"{check.eigenvalue_lower:.3f}"})
        ax.hist(values, 40, color=COLOURS["hadamard-t"], label="eigenvalues")
        lines = {"transform": ax.get_xaxis_transform(), "ymin": 0, "ymax": 1}
        ax.vlines(
            bounds["asymptotic"], color="black", linestyle="dotted", label="asymptotic", **lines
        )
        ax.vlines(
            bounds["Gershgorin"],
            color=COLOURS["hadamard"],
            linestyle="dashed",
            label="Gershgorin",
            **lines,
        )
        ax.vlines(check.eigenvalue_lower, color=COLOURS["hc2"], label="1 − 2 max h", **lines)
        ax.set(title=f"p/n = {ratio}", xlabel="eigenvalue of Q∘Q")
    print_table("Eigenvalues of Q∘Q", rows)
    save(figure, run.folder / "paper-eigenvalues.png")


def threshold(run):
    count, rows = run.repetitions // 10, []
    for width in (1, 2, 5, 10, 20, 50, 100):
        least = draw(2, 2 * width + 2, width, run.rng)[0].hadamard.check("~ 0 + .").min_nobs
        row = {"p": width, "`min_nobs`": least}
        for name, nobs in (("one row fewer", least - 1), ("at it", least), ("one more", least + 1)):
            checks = (
                draw(2, nobs, width, run.rng)[0].hadamard.check("~ 0 + .") for _ in range(count)
            )
            row[name] = sum(check.invertible for check in checks)
        rows.append(row)
    print_table(f"Invertible designs, of {count} random ones", rows)
