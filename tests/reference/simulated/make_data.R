# How the simulated tables were made. They are committed, and the tests never run this.
# Values are rounded, so that there are ties.
set.seed(1)

# Yearly maxima: an extremal-t field (df 3, correlation exp(-h/60)), cut off after many storms.
n_sites <- 10
n_years <- 50
n_storms <- 20000
stations <- data.frame(
  id = paste0("sim", 1:n_sites),
  lon = round(runif(n_sites, 0, 60), 1),
  lat = round(runif(n_sites, 0, 60), 1)
)
root <- chol(exp(-as.matrix(dist(stations[c("lon", "lat")])) / 60))
mean_cube <- sqrt(2 / pi)  # of the positive part of a standard normal
maxima <- matrix(NA, n_years, n_sites, dimnames = list(NULL, stations$id))
for (year in 1:n_years) {
  strengths <- 1 / cumsum(rexp(n_storms))
  normals <- matrix(rnorm(n_storms * n_sites), n_storms) %*% root
  frechet <- apply(strengths * pmax(normals, 0)^3 / mean_cube, 2, max)
  maxima[year, ] <- round(30 + 8 * (frechet^0.15 - 1) / 0.15, 1)
}
# The last six sites have gaps.
maxima[col(maxima) > 4 & runif(length(maxima)) < 0.15] <- NA

# Daily values: max-autoregressive series, with generalised Pareto margins.
n_days <- 1000
daily_series <- function(memory, shape) {
  frechet <- 1 / rexp(n_days)
  for (day in 2:n_days) {
    frechet[day] <- max(memory * frechet[day - 1], (1 - memory) * frechet[day])
  }
  survival <- 1 - exp(-1 / frechet)
  round(10 + 5 * (survival^-shape - 1) / shape, 1)
}
daily <- data.frame(
  date = as.Date("2001-01-01") + 0:(n_days - 1),
  sim1 = daily_series(memory = 0.2, shape = -0.15),
  sim2 = daily_series(memory = 0.5, shape = 0.1),
  sim3 = daily_series(memory = 0.3, shape = 0.3)
)

write_table <- function(table, name) {
  write.csv(table, name, row.names = FALSE, quote = FALSE, na = "")
}
write_table(stations, "simulated_stations.csv")
write_table(data.frame(year = 1950 + 1:n_years, maxima), "simulated_maxima.csv")
write_table(daily, "simulated_daily.csv")
