# Write the bundled data sets from the R packages that publish them.
#
#   apt-get install r-cran-kohonen r-cran-gss r-cran-mass r-cran-survival
#   cd ssanova/datasets && Rscript export.R
#
# R's gzip streams carry no time stamp, so a second run gives the same bytes.

published <- function(name, package, object = name) {
  home <- new.env()
  data(list = name, package = package, envir = home)
  home[[object]]
}

export <- function(table, name) {
  file <- gzfile(paste0(name, ".csv.gz"), "wb", compression = 9)
  on.exit(close(file))
  write.csv(table, file, row.names = FALSE, quote = FALSE, na = "")
}

# The four time courses. The arrays are named by experiment and minute, as in cdc15_30.
yeast <- published("yeast", "kohonen")
genes <- rownames(yeast$alpha)
courses <- do.call(rbind, lapply(c("alpha", "cdc15", "cdc28", "elu"), function(experiment) {
  arrays <- yeast[[experiment]]
  stopifnot(identical(rownames(arrays), genes))
  minutes <- as.integer(sub(paste0("^", experiment, "_?"), "", colnames(arrays)))
  data.frame(
    gene = genes[row(arrays)],
    experiment = experiment,
    time = minutes[col(arrays)],
    expression = as.vector(arrays),
    phase = yeast$class[row(arrays)]
  )
}))
export(courses[order(match(courses$gene, genes)), ], "yeast")

nottem <- published("nottem", "datasets")
export(data.frame(
  year = as.integer(floor(time(nottem) + 1 / 24)),
  month = as.integer(cycle(nottem)),
  temperature = as.vector(nottem)
), "nottem")

export(published("nox", "gss"), "nox")
export(published("ChickWeight", "datasets"), "chickweight")
export(published("mcycle", "MASS"), "mcycle")
export(published("epil", "MASS")[c("y", "trt", "base", "age", "subject", "period")], "epil")

visits <- published("pbc", "survival", "pbcseq")
export(visits[c("id", "futime", "status", "trt", "age", "sex", "day", "bili", "albumin")], "pbcseq")
