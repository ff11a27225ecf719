# Makes the R files that the tests read. Run it in this folder.
m <- matrix(c(1L, 4L, 2L, NA, 3L, 6L), 2, dimnames = list(c("007", "SEPT2"), c("a", "b", "c")))
sheet <- data.frame(sample = c("c", "b", "a"), time = c(12, 6, 0))
saveRDS(m, "matrix.rds")
saveRDS(as.data.frame(m), "frame.rds", compress = "xz")
saveRDS(unname(m), "unnamed.rds", compress = FALSE)
save(m, sheet, file = "both.RData", compress = "bzip2")
saveRDS(data.frame(g = factor(c("wt", "ko"), c("wt", "ko")), y = c(1.5, NA)), "factor.rds")
saveRDS(1:3, "vector.rds")

# Random tables of every type of column, in each of R's formats. expected.tsv has what R itself
# shows: a line for each column, with its table, its class, its name and its values.
library(bit64)
set.seed(1)
columns <- list(
  integer = function(n) sample(c(-5:5, .Machine$integer.max), n, TRUE),
  integer = function(n) n:1,
  numeric = function(n) rnorm(n) * 10^sample(-20:20, 1),
  logical = function(n) runif(n) < 0.5,
  character = function(n) sample(c("007", "1e5", "NA", "SEPT2", "\u00b5g", "a \"b\""), n, TRUE),
  character = function(n) as.character(sample(c(1e5, 0.25, 123456), n, TRUE)),
  factor = function(n) factor(sample(c("wt", "ko"), n, TRUE), c("wt", "unused", "ko")),
  ordered = function(n) ordered(sample(c(10, 2, 6), n, TRUE)),
  Date = function(n) as.Date("1969-12-25") + sample(20000, n),
  POSIXct = function(n) as.POSIXct("2024-03-30", tz = "Europe/Paris") + 3600 * sample(99, n),
  difftime = function(n) as.difftime(sample(99, n), units = sample(c("mins", "days"), 1)),
  integer64 = function(n) as.integer64(2)^sample(33:61, n) + 1L
)
shown <- function(x) {
  text <- switch(class(x)[1],
    numeric = sprintf("%.17g", x),
    POSIXct = format(x, "%Y-%m-%d %H:%M:%S%z"),
    difftime = sprintf("%.0f", as.numeric(x, units = "secs")),
    as.character(x)
  )
  ifelse(is.na(x), "<missing>", text)
}
formats <- list(
  list(), list(version = 2), list(ascii = TRUE), list(ascii = NA), list(compress = "xz"),
  list(compress = "bzip2", version = 2)
)
dir.create("random", FALSE)
lines <- character()
for (i in 1:12) {
  n <- sample(3:7, 1)
  # integer64 keeps its bits in doubles, which text does not preserve.
  chosen <- sample(length(columns) - !is.null(formats[[i %% 6 + 1]]$ascii), 7)
  table <- data.frame(row.names = sample(1000:9999, n))
  if (i %% 2) rownames(table) <- paste0("0", rownames(table))
  for (j in seq_along(chosen)) {
    column <- columns[[chosen[j]]](n)
    if (runif(1) < 0.5) column[sample(n, 1)] <- NA
    table[[j]] <- column
  }
  names(table) <- sample(c("0", "2 h", "x", "\u00e9", "a.b", "y", "z"))
  table <- cbind(first = seq_len(n) / 2, table)
  file <- sprintf("random/%d.%s", i, if (i > 6) "RData" else "rds")
  if (i > 6) do.call(save, c(list("table", file = file), formats[[i %% 6 + 1]]))
  if (i <= 6) do.call(saveRDS, c(list(table, file), formats[[i %% 6 + 1]]))
  line <- function(...) paste(c(basename(file), ...), collapse = "\t")
  lines <- c(lines, line("id", "id", rownames(table)))
  for (name in names(table)) {
    lines <- c(lines, line(class(table[[name]])[1], name, shown(table[[name]])))
  }
}
writeLines(enc2utf8(lines), "random/expected.tsv", useBytes = TRUE)

# One matrix in the containers of Bioconductor, and in a workspace among things that are no tables.
suppressMessages({ library(edgeR); library(SummarizedExperiment) })
counts <- replace(m, 4, 5L)
samples <- data.frame(time = c(0, 6, 12), row.names = colnames(m))
y <- DGEList(counts, samples = samples)
se <- SummarizedExperiment(list(logs = log(counts), counts = counts), colData = samples)
eset <- ExpressionSet(counts, AnnotatedDataFrame(samples))
saveRDS(se, "experiment.rds", compress = "xz")
saveRDS(eset, "eset.rds", compress = "xz")
saveRDS(Matrix::Matrix(counts, sparse = TRUE), "sparse.rds")
helper <- compiler::cmpfun(function(x) x + 1)
model <- glm(time ~ 1, data = samples)
notes <- data.frame(note = "none")
save(helper, model, y, notes, file = "workspace.RData", compress = "xz")

odd <- data.frame(id = c("a", "b"), `0` = 1:2, `0` = 3:4, check.names = FALSE)
odd$`2` <- scale(c(1, 3), scale = FALSE)
odd$listed <- list(1, 1:2)
saveRDS(odd, "odd.rds")
odd$listed <- structure(c(1, 2), class = "money")
saveRDS(odd, "unknown.rds")
