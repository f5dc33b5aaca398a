# Reads one request a line: a number of replications, or a sample as times followed by units leaving.
library(survival)

fit <- function(time, leaving) {
  left <- leaving > 1
  status <- rep(1:0, c(length(time), sum(left)))
  model <- survreg(Surv(c(time, time[left]), status) ~ 1, weights = c(rep(1, length(time)), leaving[left] - 1))
  estimates <- c(1 / model$scale, exp(coef(model)))
  unname(c(estimates, estimates * sqrt(rev(diag(model$var)))))
}

study <- function(replications) {
  leaving <- rep(c(3, 1, 1, 1), 5)
  at_risk <- rev(cumsum(rev(leaving)))
  fits <- replicate(replications, fit(2 * cumsum(rexp(20) / at_risk)^(1 / 1.5), leaving))
  misses <- fits[1:2, , drop = FALSE] - c(1.5, 2)
  c(rowMeans(misses^2), rowMeans(abs(misses) < 1.96 * fits[3:4, , drop = FALSE]))
}

set.seed(1)
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  cat(if (length(numbers) == 1) study(numbers) else fit(numbers[1:20], numbers[21:40])[1:2], "\n")
  flush(stdout())
}
