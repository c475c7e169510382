# Answers one request for each line of standard input, until that ends. Fields are separated by
# tabs. Each line of an answer starts with "@", and the last is "@end".
#
#   versions                            @version NAME VERSION, for R, its BLAS and each peer
#   export PACKAGE DATA FILE FORMULA    writes the formula's columns, and @factor COLUMN LEVEL...
#   factor FILE COLUMN LEVEL...         makes a column of the file a factor in later fits
#   fit PEER FILE FORMULA FAMILY LINK   @seconds, @rows, @log_likelihood, @sigma, @fixed, @group
#                                       and @warning
#
# A request that fails is answered by @error.

say <- function(key, ...) {
  text <- function(x) if (is.numeric(x)) sprintf("%.17g", x) else gsub("[\t\r\n]+", " ", x)
  cat(paste0("@", key), unlist(lapply(list(...), text)), sep = "\t")
  cat("\n")
}

versions <- function() {
  say("version", "R", as.character(getRversion()))
  say("version", "R's BLAS", basename(extSoftVersion()[["BLAS"]]))
  for (package in c("lme4", "glmmTMB")) {
    if (suppressWarnings(requireNamespace(package, quietly = TRUE))) {
      say("version", package, as.character(packageVersion(package)))
    }
  }
}

export <- function(package, name, file, formula) {
  found <- new.env()
  data(list = name, package = package, envir = found)
  frame <- droplevels(as.data.frame(found[[name]])[all.vars(as.formula(formula))])
  write.csv(frame, file, row.names = FALSE)
  for (column in names(Filter(is.factor, frame))) say("factor", column, levels(frame[[column]]))
}

frames <- new.env()

frame_in <- function(file) {
  if (is.null(frames[[file]])) frames[[file]] <- read.csv(file)
  frames[[file]]
}

make_factor <- function(file, column, ...) {
  frame <- frame_in(file)
  frame[[column]] <- factor(frame[[column]], levels = c(...))
  frames[[file]] <- frame
}

fit <- function(peer, file, formula, family, link) {
  frame <- frame_in(file)
  formula <- as.formula(formula)
  maker <- if (family == "negbinomial") glmmTMB::nbinom2 else match.fun(family)
  likelihood <- if (link == "default") maker() else do.call(maker, list(link = link))
  withCallingHandlers(
    time <- system.time({
      model <- if (peer == "glmmTMB") {
        glmmTMB::glmmTMB(formula, data = frame, family = likelihood)
      } else if (family == "gaussian") {
        lme4::lmer(formula, data = frame, REML = FALSE)
      } else {
        lme4::glmer(formula, data = frame, family = likelihood)
      }
      summarised <- summary(model)
    }, gcFirst = FALSE),
    warning = function(w) {
      say("warning", conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )
  part <- if (peer == "lme4") identity else function(x) x$cond
  say("seconds", time[["user.self"]] + time[["sys.self"]])
  say("rows", nobs(model))
  # glmmTMB withholds logLik where its Hessian is not positive definite.
  say("log_likelihood", if (peer == "lme4") as.numeric(logLik(model)) else -model$fit$objective)
  say("sigma", sigma(model))
  fixed <- part(nlme::fixef(model))
  for (name in names(fixed)) say("fixed", name, fixed[[name]])
  covariances <- part(nlme::VarCorr(model))
  levels <- part(summarised$ngrps)
  for (name in names(covariances)) say("group", name, levels[[name]], c(covariances[[name]]))
}

requests <- list(versions = versions, export = export, factor = make_factor, fit = fit)
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  tryCatch(
    do.call(requests[[words[1]]], as.list(words[-1])),
    error = function(e) say("error", conditionMessage(e))
  )
  say("end")
  flush(stdout())
}
