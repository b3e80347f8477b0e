# Writes joint_tests.csv. Needs the packages car and clubSandwich.

cases <- list(
  list(data = "PlantGrowth", formula = "weight ~ C(group)", weights = ""),
  list(data = "mtcars", formula = "mpg ~ wt + hp + C(cyl)", weights = ""),
  list(data = "mtcars", formula = "mpg ~ wt * C(cyl)", weights = ""),
  list(data = "mtcars", formula = "mpg ~ wt + C(cyl)", weights = "hp"),
  list(data = "warpbreaks", formula = "breaks ~ C(wool) * C(tension)", weights = "")
)
C <- factor

rows <- list()
for (case in cases) {
  data <- read.csv(paste0(case$data, ".csv"))
  data$w <- if (nzchar(case$weights)) data[[case$weights]] else 1
  model <- lm(as.formula(case$formula), data, weights = w)
  add <- function(method, term, statistic, df_num, df_denom, p_value) {
    rows[[length(rows) + 1]] <<- data.frame(
      dataset = case$data, formula = case$formula, weights = case$weights,
      method, term, statistic, df_num, df_denom, p_value
    )
  }
  terms <- attr(terms(model), "term.labels")
  table <- car::Anova(model, type = 2)
  for (term in terms) {
    add("classical", term, table[term, "F value"], table[term, "Df"], df.residual(model),
        table[term, "Pr(>F)"])
  }

  # Weights are precisions, so the weighted fit is the plain fit of the scaled rows.
  design <- model.matrix(model)
  scaled <- lm(I(model.response(model.frame(model)) * sqrt(data$w)) ~ 0 + I(design * sqrt(data$w)))
  variance <- clubSandwich::vcovCR(scaled, cluster = seq_len(nrow(data)), type = "CR2")
  # A term's own coefficients are its Type II hypothesis only if no other term contains it.
  for (term in drop.scope(model)) {
    own <- which(attr(design, "assign") == match(term, terms))
    test <- clubSandwich::Wald_test(scaled, diag(ncol(design))[own, , drop = FALSE], variance, test = "HTZ")
    add("hc2-bm", term, test$Fstat, test$df_num, test$df_denom, test$p_val)
  }
}
write.csv(do.call(rbind, rows), "joint_tests.csv", row.names = FALSE)
