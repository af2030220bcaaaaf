# Writes the evd_*.csv files. Run it in this folder: Rscript with_evd.R
library(evd)

maxima <- read.csv("simulated_maxima.csv")[-1]
daily <- read.csv("simulated_daily.csv")[-1]
to_the_optimum <- list(reltol = 1e-14, maxit = 10000)

# `madj` only matters to Pickands' estimator.
pickands_rows <- function(first, second) {
  rows <- data.frame(method = c("cfg", rep("pickands", 3)), madj = c(0, 0, 1, 2))
  rows <- merge(rows, data.frame(t = c(0.05, 0.2, 0.5, 0.7, 0.95)))
  estimate <- function(method, madj, t) {
    abvnonpar(t, maxima[c(first, second)], epmar = TRUE, method = method, madj = madj)
  }
  data.frame(first, second, rows, A = unname(mapply(estimate, rows$method, rows$madj, rows$t)))
}

gev_row <- function(site) {
  values <- maxima[[site]]
  values <- values[!is.na(values)]
  fit <- fgev(values, control = to_the_optimum)
  data.frame(
    site, n = length(values), t(fit$estimate), loglik = -fit$deviance / 2, se = t(fit$std.err)
  )
}

threshold_row <- function(site) {
  values <- daily[[site]]
  # One of the values, so that it matters whether a tie counts as an exceedance.
  threshold <- unname(quantile(values, 0.9, type = 1))
  fit <- fpot(values, threshold, control = to_the_optimum)
  data.frame(
    site, threshold, exceedances = fit$nat, t(fit$estimate),
    scale_se = fit$std.err[["scale"]], shape_se = fit$std.err[["shape"]],
    loglik = -fit$deviance / 2, extremal_index = exi(values, threshold, r = 0)
  )
}

write_rows <- function(rows, name) {
  write.csv(do.call(rbind, rows), name, row.names = FALSE, quote = FALSE)
}
complete_pair <- pickands_rows("sim1", "sim2")
pair_with_gaps <- pickands_rows("sim5", "sim6")
write_rows(list(complete_pair, pair_with_gaps), "evd_pickands_estimates.csv")
write_rows(lapply(names(maxima), gev_row), "evd_gev.csv")
write_rows(lapply(names(daily), threshold_row), "evd_thresholds.csv")
