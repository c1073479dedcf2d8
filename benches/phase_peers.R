# Runs one job with a peer, and prints the seconds, then for a fit alpha and T row by row.
# Usage: Rscript phase_peers.R JOB FILE PHASES [FAMILY]

arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
data <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
n <- as.integer(arguments[3])
peer <- switch(job, censored = "matrixdist", rvs = "actuar", "mapfit")
if (!requireNamespace(peer, quietly = TRUE)) quit(status = 3)

of_cf1 <- function(fit) c(fit$model$alpha(), t(as.matrix(fit$model$Q())))
columns <- function() matrix(data, ncol = 2)
# For evaluation and sampling the file holds alpha, the rates and then the times.
alpha <- data[seq_len(n)]
rates <- data[n + seq_len(n)]
times <- data[-seq_len(2 * n)]

run <- switch(job,
  fit = function() of_cf1(mapfit::phfit.point(ph = mapfit::cf1(n), x = columns()[, 1], weights = columns()[, 2])),
  density = function() {
    density <- if (arguments[4] == "weibull") dweibull else dlnorm
    of_cf1(mapfit::phfit.density(ph = mapfit::cf1(n), f = function(x) density(x, data[1], data[2])))
  },
  censored = function() {
    # Its random start has rates near one, so it gets the times in units of their mean.
    unit <- mean(columns()[, 1])
    scaled <- columns()[, 1] / unit
    seen <- columns()[, 2] == 1
    start <- matrixdist::ph(structure = "coxian", dimension = n)
    fit <- matrixdist::fit(start, y = scaled[seen], rcen = scaled[!seen], stepsEM = 2000, every = 1e6)
    c(fit@pars$alpha, t(fit@pars$S) / unit)
  },
  pdf = function() mean(mapfit::dphase(times, mapfit::cf1(alpha = alpha, rate = rates))),
  cdf = function() mean(mapfit::pphase(times, mapfit::cf1(alpha = alpha, rate = rates))),
  rvs = function() {
    generator <- diag(-rates)
    generator[cbind(1:(n - 1), 2:n)] <- rates[-n]
    mean(actuar::rphtype(times, alpha, generator))
  }
)

seconds <- Inf
for (attempt in 1:3) {
  set.seed(1)
  taken <- system.time(capture.output(result <- run()))[["elapsed"]]
  seconds <- min(seconds, taken)
  if (seconds > 1) break
}
cat(sprintf("%.17g", c(seconds, result)), "\n")
