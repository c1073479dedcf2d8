# Fits a Coxian model with matrixdist, and prints the seconds, the EM steps, the transform's parameter, the
# coefficients, alpha, and T row by row. FILE holds the times, the flags of events and the covariates, by columns.
# It stops at its default of 1,000 steps, or sooner if it reaches the log-likelihood GOAL or has used SECONDS.
# Usage: Rscript regression_peers.R TRANSFORM FILE ROWS PHASES GOAL SECONDS

arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("matrixdist", quietly = TRUE)) quit(status = 3)
transform <- arguments[1]
numbers <- setNames(as.numeric(arguments[3:6]), c("rows", "phases", "goal", "seconds"))
data <- matrix(readBin(arguments[2], "double", file.size(arguments[2]) / 8), nrow = numbers["rows"])
data <- data[order(-data[, 2]), , drop = FALSE]
seen <- data[, 2] == 1
X <- data[, -(1:2), drop = FALSE]

set.seed(1)
model <- matrixdist::ph(structure = "coxian", dimension = numbers[["phases"]])
parameter <- 1
B <- rep(0, ncol(X))
steps <- 0
seconds <- 0
repeat {
  start <- matrixdist::ph(alpha = model@pars$alpha, S = model@pars$S)
  if (transform != "none") start <- matrixdist::iph(start, gfun = transform, gfun_pars = parameter)
  # Each call ends with work that one long call would do once, so the calls grow.
  more <- min(max(5, steps %/% 4), 1000 - steps)
  given <- list(start, y = data[seen, 1], rcen = data[!seen, 1], stepsEM = more, every = 1e6)
  seconds <- seconds + system.time(capture.output(
    model <- if (ncol(X)) do.call(matrixdist::reg, c(given, list(X = X, B0 = B))) else do.call(matrixdist::fit, given)
  ))[["elapsed"]]
  steps <- steps + more
  if (transform != "none") parameter <- model@gfun$pars
  if (ncol(X)) B <- model@coefs$B
  if (steps >= 1000 || seconds > numbers["seconds"] || model@fit$logLik >= numbers["goal"]) break
}
cat(sprintf("%.17g", c(seconds, steps, parameter, B, model@pars$alpha, t(model@pars$S))), "\n")
