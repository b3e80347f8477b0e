"""The diagnostics of instruments, against their textbook formulas, and where there is no noise."""

import numpy as np
import pytest
from numpy.linalg import inv, solve
from numpy.testing import assert_allclose

import hadframe
from tests.support import fit_quietly, iv_quietly, make_trial


@pytest.fixture(scope="module")
def trial():
    frame = make_trial()
    rng = np.random.default_rng(7)
    frame["d2"] = frame["z2"] - frame["z3"] + frame["d"] / 3 + rng.normal(size=len(frame))
    frame["weight"] = rng.uniform(0.5, 3, len(frame))
    return frame


def left_by(design, columns):
    return columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]


def two_stage_residual(outcome, instrumented, instruments):
    fitted = instrumented - left_by(instruments, instrumented)
    return outcome - instrumented @ solve(fitted.T @ fitted, fitted.T @ outcome)


class Textbook:
    """Weighted columns from which the controls are taken out, with the plain sandwich."""

    def __init__(self, frame, instrumented, cluster, absorbed):
        self.root = np.sqrt(frame[["weight"]].to_numpy())
        levels = frame["judge"] if absorbed else np.zeros(len(frame), int)
        self.effects = np.eye(levels.max() + 1)[levels] * self.root
        controls = np.hstack([self.effects, frame[["x"]].to_numpy() * self.root])
        self.y = left_by(controls, frame[["y"]].to_numpy() * self.root)[:, 0]
        self.D = left_by(controls, frame[instrumented].to_numpy() * self.root)
        self.Z = left_by(controls, frame[["z1", "z2", "z3"]].to_numpy() * self.root)
        codes = frame[cluster].to_numpy() if cluster else np.arange(len(frame))
        self.members = np.eye(codes.max() + 1)[codes]
        nobs, count = self.members.shape
        self.first_stage_factor = count / (count - 1) * (nobs - 1) / (nobs - controls.shape[1] - 3)

    def meat(self, design, residual):
        scores = self.members.T @ (design * residual[:, None])
        return scores.T @ scores

    def regress(self, design, outcome):
        bread = inv(design.T @ design)
        covariance = bread @ self.meat(design, left_by(design, outcome)) @ bread
        return bread @ design.T @ outcome, covariance

    def conditional_f(self, column):
        others = np.delete(self.D, column, axis=1)
        outcome = self.D[:, column]
        if others.size:
            outcome = two_stage_residual(outcome, others, self.Z)
        slopes, covariance = self.regress(self.Z, outcome)
        return slopes @ solve(covariance, slopes) / (3 - others.shape[1])

    def hansen(self):
        weight = inv(self.meat(self.Z, two_stage_residual(self.y, self.D, self.Z)))
        slope = self.Z.T @ self.D
        estimate = solve(slope.T @ weight @ slope, slope.T @ weight @ self.Z.T @ self.y)
        moments = self.Z.T @ (self.y - self.D @ estimate)
        return moments @ weight @ moments

    def endogeneity(self):
        count = self.D.shape[1]
        slopes, covariance = self.regress(np.hstack([self.D, left_by(self.Z, self.D)]), self.y)
        return slopes[count:] @ solve(covariance[count:, count:], slopes[count:]) / count


@pytest.mark.parametrize("absorbed", ["", " | judge"])
@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("instrumented", [["d"], ["d", "d2"]])
def test_the_diagnostics_are_the_textbook_ones(trial, instrumented, cluster, absorbed):
    formula = f"y ~ x + [{' + '.join(instrumented)} ~ z1 + z2 + z3]{absorbed}"
    fit = iv_quietly(formula, trial, weights="weight", cluster=cluster)
    book = Textbook(trial, instrumented, cluster, absorbed)
    conditional = [book.conditional_f(column) for column in range(len(instrumented))]
    statistics = fit.tests("cr0" if cluster else "hc0")["statistic"]
    assert_allclose(statistics, [*conditional, book.hansen(), book.endogeneity()], rtol=1e-9)

    glance = fit.glance().iloc[0]
    assert_allclose(glance["first_stage_f"], min(conditional) / book.first_stage_factor)
    fitted = book.D - left_by(book.Z, book.D)
    shea = np.diag(inv(book.D.T @ book.D)) / np.diag(inv(fitted.T @ fitted))
    assert_allclose(glance["partial_r_squared"], shea.min())
    if len(instrumented) == 1:
        _, covariance = book.regress(book.Z, book.D[:, 0])
        trace = book.first_stage_factor * np.trace(covariance @ book.Z.T @ book.Z)
        assert_allclose(glance["effective_f"], np.sum(fitted**2) / trace)

    rss = np.sum(two_stage_residual(book.y, book.D, book.Z) ** 2)
    outcome = trial[["y"]].to_numpy() * book.root
    assert_allclose(glance["r_squared"], 1 - rss / np.sum(left_by(book.root, outcome) ** 2))
    if absorbed:
        within = np.sum(left_by(book.effects, outcome) ** 2)
        assert_allclose(glance["r_squared_within"], 1 - rss / within)


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("seed", range(3))
def test_with_full_compliance_anderson_rubin_is_least_squares(cluster, seed):
    frame = make_trial(seed=seed)
    frame["offered"] = (frame["z1"] > 0).astype(float)
    frame["taken"] = frame["offered"]
    row = iv_quietly("y ~ x + [taken ~ offered]", frame, cluster=cluster).tidy("anderson-rubin")
    plain = fit_quietly("y ~ x + taken", frame, cluster=cluster).tidy("hadamard-welch").tail(1)
    columns = ["estimate", "p_value", "conf_low", "conf_high"]
    assert row["status"].tolist() == ["ok"]
    assert_allclose(row[columns], plain[columns], rtol=1e-9)


@pytest.mark.parametrize("outcome", ["I(2 * x)", "I(0 * x + 3)", "I(d + x)"])
def test_an_outcome_with_no_noise_has_no_test_of_endogeneity(trial, outcome):
    test = iv_quietly(f"{outcome} ~ x + [d ~ z1]", trial).tests().iloc[-1]
    assert test["status"] == "zero-variance"
    assert np.isnan(test["p_value"])


def test_a_column_that_the_instruments_determine_can_be_the_weakest(trial):
    frame = trial.assign(exact=trial["z1"] + trial["z2"] / 2)
    fit = iv_quietly("y ~ x + [exact + d ~ z1 + z2 + z3]", frame)
    exact, noisy = fit.tests("hc1")["statistic"][:2]
    assert exact < noisy
    assert_allclose(fit.glance()["first_stage_f"], exact)


@pytest.mark.parametrize("controls", ["1", "x"])
def test_judges_that_are_the_clusters_have_no_strength_and_no_j(trial, controls):
    fit = iv_quietly(f"y ~ {controls} + [d ~ C(judge)]", trial, cluster="judge")
    assert fit.glance()[["first_stage_f", "effective_f"]].isna().all(axis=None)
    tests = fit.tests().head(2)
    assert set(tests["status"]) == {"leverage-one"}
    assert tests["p_value"].isna().all()


def first_stage_in(frame, instruments, n_columns):
    """Return the F of some instruments in one subgroup, with hc1's factor for the whole fit."""
    whole = 120 / (120 - n_columns)
    stage = hadframe.ols(f"d ~ {' + '.join(instruments)}", frame, methods="hc0")
    return stage.wald(instruments)["statistic"].item() / whole


@pytest.mark.parametrize(
    ("formula", "instruments"),
    [
        ("y ~ g + [d:g ~ z1:g]", ["z1"]),
        ("y ~ [i(g, d) ~ i(g, z1)] | g", ["z1"]),
        ("y ~ g + [d:g ~ z1:g + z2:g]", ["z1", "z2"]),
    ],
)
def test_each_subgroup_has_the_f_of_its_own_first_stage(formula, instruments):
    frame = make_trial()
    frame["d"] = frame["d"].where(frame["g"] != "c", frame["z3"])
    fit = hadframe.iv(formula, frame)
    tests = fit.tests().query("test == 'first-stage'")
    n_columns = 3 + 3 * len(instruments)
    own = [first_stage_in(rows, instruments, n_columns) for _, rows in frame.groupby("g")]
    assert_allclose(tests["statistic"], own, 1e-9)
    assert tests["df_num"].tolist() == [len(instruments)] * 3
    assert (tests["status"] == "ok").all()
    assert fit.glance()["first_stage_f"].item() == pytest.approx(min(own))
    assert "weak (conditional F under 10)" in " ".join(str(fit.summary()).split())


def test_a_column_beside_its_product_is_tested_where_the_product_is_zero():
    frame = make_trial().assign(b=np.arange(120) % 2)
    tests = hadframe.iv("y ~ b + [d + d:b ~ z1 + z1:b]", frame).tests()
    assert tests["statistic"][0] == pytest.approx(first_stage_in(frame.query("b == 0"), ["z1"], 4))


def test_without_a_spare_instrument_there_is_no_over_identification_to_test():
    row = hadframe.iv("y ~ [d ~ z1]", make_trial()).tests().iloc[1]
    assert (row["status"], row["df_num"]) == ("just-identified", 0)
