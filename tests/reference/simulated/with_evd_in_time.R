# evd's fits with covariates, and its mean residual life, on the simulated tables.
library(evd)
maxima <- read.csv("simulated_maxima.csv")
years <- maxima[[1]]
# The tests add the same trend, and make the same covariates.
warming <- ((years - min(years)) / 50)^2
wave <- sin(years / 3)
rows <- NULL
for (site in names(maxima)[2:5]) {
  seen <- !is.na(maxima[[site]])
  y <- (maxima[[site]] + 4 * warming)[seen]
  covariates <- data.frame(warming, wave)[seen, ]
  fit <- fgev(y, nsloc = covariates, control = list(reltol = 1e-14, maxit = 1000))
  errors <- setNames(fit$std.err, paste0(names(fit$std.err), "_se"))
  rows <- rbind(rows, data.frame(site, t(fit$estimate), t(errors), loglik = -fit$deviance / 2))
}
write.csv(rows, "evd_gev_in_time.csv", row.names = FALSE, quote = FALSE)

daily <- na.omit(read.csv("simulated_daily.csv")[[2]])
pdf(NULL)
life <- mrlplot(daily, tlim = unname(quantile(daily, c(0.5, 0.97))), nt = 12)
write.csv(data.frame(threshold = life$x, life$y), "evd_mrlplot.csv", row.names = FALSE, quote = FALSE)
