# Writes hc4_hc5.csv. Run it in this folder.
library(sandwich)
fits <- list(
  c("mtcars", "mpg ~ wt + hp", ""), c("hprice1", "price ~ lotsize + sqrft + bdrms", ""),
  c("swiss", "Fertility ~ Agriculture + Education", "Catholic")
)
rows <- lapply(fits, function(one) {
  data <- read.csv(paste0(one[1], ".csv"))
  data$weight <- if (one[3] == "") 1 else data[[one[3]]]
  fit <- lm(as.formula(one[2]), data, weights = weight)
  data.frame(
    data = one[1], formula = one[2], weights = one[3],
    hc4 = diag(vcovHC(fit, "HC4")), hc5 = diag(vcovHC(fit, "HC5"))
  )
})
write.csv(do.call(rbind, rows), "hc4_hc5.csv", row.names = FALSE)
