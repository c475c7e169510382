# A method in R: inla-bench run table1 --replicates 5 --method glmer=examples/lme4.R:fit
#
# lme4's glmer, for binomial and Poisson models with one random intercept. It ignores the priors,
# so its scores show how far maximum likelihood is from the posterior.

fit <- function(model, nAGQ = 1) {
  term <- model$terms[[1]]
  scalar <- length(model$terms) == 1 && term$kind == "grouped" && all(term$values == 1)
  if (!scalar || !model$family %in% c("binomial", "poisson")) {
    stop("this example takes binomial and Poisson models with one random intercept")
  }
  # The arrays serve every model, whether or not it was made from a formula.
  data <- data.frame(group = factor(term$index), shift = model$offset)
  data$X <- model$fixed
  data$y <- model$response
  if (model$family == "binomial") data$y <- cbind(model$response, model$trials - model$response)
  glmer <- function(...) {
    family <- get(model$family)(link = model$link)
    lme4::glmer(y ~ 0 + X + offset(shift) + (1 | group), data, family, ...)
  }

  # Each fixed effect as a normal, from its estimate and standard error.
  fitted <- suppressMessages(glmer(nAGQ = nAGQ))
  estimates <- coef(summary(fitted))
  answer <- lapply(seq_len(nrow(estimates)), function(k) {
    list(mean = estimates[k, "Estimate"], sd = estimates[k, "Std. Error"])
  })
  names(answer) <- colnames(model$fixed)

  # The sd as a density: its Laplace likelihood, with the fixed effects at their mode for each.
  deviance <- glmer(nAGQ = 0, devFunOnly = TRUE)
  x <- seq(0.01, 3 + 3 * lme4::getME(fitted, "theta"), length.out = 60)
  y <- vapply(x, deviance, 0)
  answer[[sprintf("sd[%s]", term$labels)]] <- cbind(x = x, y = exp((min(y) - y) / 2))
  answer
}
