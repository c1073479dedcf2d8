# Fits an MMPP to a file of gaps with one peer, and prints the seconds, then D0 and D1 row by row.
# Usage: Rscript arrivals_peers.R PEER FILE STATES

arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
gaps <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
states <- as.integer(arguments[3])
if (!requireNamespace(peer, quietly = TRUE)) quit(status = 3)

# HiddenMarkov has no start of its own, so it gets a spread of rates about the mean.
hidden_markov <- function() {
  rate <- 1 / mean(gaps)
  Q <- matrix(0.1 * rate / (states - 1), states, states)
  diag(Q) <- -0.1 * rate
  start <- HiddenMarkov::mmpp(c(0, cumsum(gaps)), Q, rep(1 / states, states), rate * 3^seq(1, -1, length.out = states))
  fit <- HiddenMarkov::BaumWelch(start, HiddenMarkov::bwcontrol(maxiter = 5000, tol = 1e-4, prt = FALSE, posdiff = FALSE))
  list(fit$Q - diag(fit$lambda), diag(fit$lambda))
}

mapfit <- function() {
  capture.output(fit <- mapfit::mapfit.point(map = mapfit::mmpp(states), intervals = gaps))
  list(as.matrix(fit$model$D0()), as.matrix(fit$model$D1()))
}

seconds <- Inf
for (attempt in 1:3) {
  set.seed(1)
  taken <- system.time(model <- if (peer == "mapfit") mapfit() else hidden_markov())[["elapsed"]]
  seconds <- min(seconds, taken)
  if (seconds > 1) break
}
cat(sprintf("%.17g", c(seconds, t(model[[1]]), t(model[[2]]))), "\n")
