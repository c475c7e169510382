# Answers one request for each line of standard input, until that ends. Fields are separated by
# tabs. Each line of an answer starts with "@", and the last is "@end".
#
#   versions                      @version NAME VERSION, for R and each package that loads
#   fit PEER FILE FORMULA         @seconds, @rows, @log_likelihood, @fixed, @group and @warning
#
# A request that fails is answered by @error.

say <- function(key, ...) {
  text <- function(x) if (is.numeric(x)) sprintf("%.17g", x) else gsub("[\t\r\n]+", " ", x)
  cat(paste0("@", key), unlist(lapply(list(...), text)), sep = "\t")
  cat("\n")
}

versions <- function() {
  say("version", "R", as.character(getRversion()))
  for (package in c("lme4", "glmmTMB")) {
    if (suppressWarnings(requireNamespace(package, quietly = TRUE))) {
      say("version", package, as.character(packageVersion(package)))
    }
  }
}

frames <- new.env()

fit <- function(peer, file, formula) {
  if (is.null(frames[[file]])) frames[[file]] <- read.csv(file)
  frame <- frames[[file]]
  fitter <- switch(peer, glmer = lme4::glmer, glmmTMB = glmmTMB::glmmTMB)
  withCallingHandlers(
    time <- system.time({
      model <- fitter(as.formula(formula), data = frame, family = binomial)
      summarised <- summary(model)
    }, gcFirst = FALSE),
    warning = function(w) {
      say("warning", conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )
  part <- if (peer == "glmer") identity else function(x) x$cond
  say("seconds", time[["user.self"]] + time[["sys.self"]])
  say("rows", nobs(model))
  # glmmTMB withholds logLik where its Hessian is not positive definite.
  say("log_likelihood", if (peer == "glmer") as.numeric(logLik(model)) else -model$fit$objective)
  fixed <- part(nlme::fixef(model))
  for (name in names(fixed)) say("fixed", name, fixed[[name]])
  covariances <- part(nlme::VarCorr(model))
  levels <- part(summarised$ngrps)
  for (name in names(covariances)) say("group", name, levels[[name]], c(covariances[[name]]))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  tryCatch(
    do.call(switch(words[1], versions = versions, fit = fit), as.list(words[-1])),
    error = function(e) say("error", conditionMessage(e))
  )
  say("end")
  flush(stdout())
}
