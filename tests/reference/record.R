# Shared by gss.R and lme4.R: R's data sets, and how a table and the answers are written.

dataset <- function(name, package = "datasets") {
  place <- new.env()
  data(list = name, package = package, envir = place)
  place[[name]]
}

# The columns that a model reads, and the levels of those that are factors.
table_of <- function(data, columns) {
  data <- as.data.frame(data)[intersect(names(data), columns)]
  list(
    columns = lapply(data, function(x) if (is.factor(x)) as.character(x) else x),
    levels = lapply(Filter(is.factor, data), levels),
    ordered = I(names(Filter(is.ordered, data)))
  )
}

record <- function(answers, path) {
  text <- jsonlite::toJSON(answers, auto_unbox = TRUE, digits = I(10), na = "null")
  file <- gzfile(path, "w")
  on.exit(close(file))
  writeLines(text, file)
}
