# Runs users' methods for one worker of inla-bench, for as long as its standard input is open.
#
# Each line on standard input says that a request is in the file `request`. The reply goes into the
# file `reply`, and a line on standard output that ends in the folder's name says that it is there.
# wire.py describes the two files. All of this is local, so a method cannot overwrite it.
local({
  folder <- commandArgs(trailingOnly = TRUE)[1]
  kinds <- c("NULL", "logical", "integer", "double", "character", "list")

  read_integers <- function(from, n = 1) readBin(from, "integer", n, size = 4, endian = "little")
  write_integers <- function(x, to) writeBin(as.integer(x), to, size = 4, endian = "little")

  read_string <- function(from) {
    text <- rawToChar(readBin(from, "raw", read_integers(from)))
    Encoding(text) <- "UTF-8"
    text
  }

  write_string <- function(text, to) {
    bytes <- charToRaw(if (validUTF8(text)) text else enc2utf8(text))
    write_integers(length(bytes), to)
    writeBin(bytes, to)
  }

  read_value <- function(from) {
    kind <- kinds[read_integers(from) + 1]
    n <- read_integers(from)
    value <- switch(kind,
      logical = as.logical(read_integers(from, n)),
      integer = read_integers(from, n),
      double = readBin(from, "double", n, endian = "little"),
      character = vapply(seq_len(n), function(i) read_string(from), ""),
      list = lapply(seq_len(n), function(i) read_value(from))
    )
    for (i in seq_len(read_integers(from))) {
      name <- read_string(from)
      attr(value, name) <- read_value(from)
    }
    value
  }

  # Numbers go back as doubles. What is neither numbers, text nor a list goes back as its class.
  write_value <- function(value, to) {
    if (is.data.frame(value) && is.character(attr(value, "row.names"))) {
      value <- lapply(value, stats::setNames, rownames(value))
    }
    if (!(is.null(value) || is.numeric(value) || is.character(value) || is.list(value))) {
      value <- class(value)[1]
    }
    kind <- if (is.numeric(value)) "double" else if (is.list(value)) "list" else typeof(value)
    kept <- attributes(value)[intersect(names(attributes(value)), c("names", "dim", "dimnames"))]
    value <- unclass(value)
    write_integers(c(match(kind, kinds) - 1, length(value)), to)
    switch(kind,
      double = writeBin(as.double(value), to, endian = "little"),
      character = for (text in value) write_string(text, to),
      list = for (element in value) write_value(element, to)
    )
    write_integers(length(kept), to)
    for (name in names(kept)) {
      write_string(name, to)
      write_value(unname(kept[[name]]), to)
    }
  }

  # The packages that code cannot do without. One that it tests for is optional.
  packages_in <- function(code) {
    needed <- optional <- character()
    visit <- function(part) {
      if (is.call(part) && is.name(part[[1]]) && length(part) > 1) {
        called <- as.character(part[[1]])
        named <- !"character.only" %in% names(part) && !is.call(part[[2]])
        if (called %in% c("::", ":::", "library") && named) {
          needed <<- c(needed, as.character(part[[2]]))
        } else if (called %in% c("require", "requireNamespace") && named) {
          optional <<- c(optional, as.character(part[[2]]))
        }
      }
      if (is.call(part) || is.pairlist(part) || is.expression(part)) {
        for (inner in as.list(part)) if (!missing(inner)) visit(inner)
      }
    }
    visit(code)
    setdiff(needed, optional)
  }

  # The first text is the user's file, and the others are those that it may source. All are run
  # from these texts, so that what was fingerprinted is what runs.
  load_texts <- function(texts) {
    code <- Map(function(text, name) {
      parse(text = text, srcfile = name, keep.source = FALSE, encoding = "UTF-8")
    }, texts, names(texts))
    for (package in unique(unlist(lapply(code, packages_in)))) {
      if (!requireNamespace(package, quietly = TRUE)) {
        stop(sprintf("the R package %1$s is missing. In R: install.packages(\"%1$s\")", package))
      }
    }
    sourcing <- new.env(parent = globalenv())
    home <- new.env(parent = sourcing)
    sourcing$source <- function(file, local = FALSE, ...) {
      if (!file %in% names(code)) {
        stop("cannot source ", file, ": give the path of an existing .R file as one plain string")
      }
      into <- if (is.environment(local)) local else if (isTRUE(local)) parent.frame() else home
      invisible(list(value = eval(code[[file]], into)))
    }
    eval(code[[1]], home)
    home
  }

  homes <- new.env()

  answer <- function(request) {
    if (is.null(homes[[request$key]])) homes[[request$key]] <- load_texts(request$texts)
    method <- get0(request$name, homes[[request$key]], mode = "function", inherits = FALSE)
    if (is.null(method)) stop("it has no function ", request$name)
    if (is.null(request$model)) return(as.character(names(formals(method))))
    set.seed(request$seed)
    model <- request$model
    # By its name, so that R's messages do not spell the whole model out.
    do.call(method, c(quote(model), request$options))
  }

  input <- file("stdin", "r")
  while (length(readLines(input, 1))) {
    from <- file(file.path(folder, "request"), "rb")
    request <- read_value(from)
    close(from)
    warned <- character()
    started <- proc.time()
    reply <- tryCatch(
      list(value = withCallingHandlers(answer(request), warning = function(w) {
        warned <<- union(warned, conditionMessage(w))
        invokeRestart("muffleWarning")
      })),
      error = function(e) list(error = paste(conditionMessage(e), collapse = " "))
    )
    seconds <- sum((proc.time() - started)[-3], na.rm = TRUE)
    to <- file(file.path(folder, "reply"), "wb")
    write_value(c(reply, list(warnings = warned, seconds = seconds)), to)
    close(to)
    while (sink.number() > 0) sink()
    cat(basename(folder), "\n", sep = "")
    flush(stdout())
  }
})
