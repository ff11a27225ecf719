# Writes gss_kernels.json: gss's kernel and unpenalised columns for each marginal, on a few points.
# Run it from this directory with Rscript. It only calls the functions that a fit returns.
library(gss)

set.seed(1)
n <- 14
data <- data.frame(
  x = round(runif(n, 1, 9), 2), z = round(runif(n, 0, 5), 2), w = round(runif(n, 0, 5), 2),
  g = factor(rep_len(1:4, n)), o = ordered(rep_len(1:5, n))
)
data <- data[c(1:n, 1, 1, 2), ]  # Repeated rows weigh on a thin plate's side condition.
points <- data
data$y <- rnorm(nrow(data))
data$xz <- cbind(data$x, data$z)
data$xzw <- cbind(data$x, data$z, data$w)

cases <- list(
  "s(x)" = list("x", "cubic"),
  "s(x, domain=(0, 12))" = list("x", list("cubic", c(0, 12))),
  "s(x, kind='linear')" = list("x", "linear"),
  "s(x, kind='periodic', domain=(0, 10))" = list("x", list("per", c(0, 10))),
  "s(x, kind='linear_periodic', domain=(0, 10))" = list("x", list("linear.per", c(0, 10))),
  "factor(g)" = list("g", NULL),
  "ordered(o)" = list("o", NULL),
  "s(x, kind='thin_plate')" = list("x", "tp"),
  "s(x, z)" = list("xz", "tp"),
  "s(x, z, order=3)" = list("xz", list("tp", 3)),
  "s(x, z, w)" = list("xzw", "tp")
)

numbers <- function(x) paste0("[", paste(signif(as.numeric(x), 11), collapse = ","), "]")
object <- function(x, sep = ", ") paste0("{", paste0('"', names(x), '": ', x, collapse = sep), "}")

marginal <- function(case) {
  name <- case[[1]]
  type <- if (!is.null(case[[2]])) setNames(case[2], name)
  term <- ssanova(reformulate(name, "y"), type = type, data = data, id.basis = 1:n)$terms[[name]]
  x <- data[[name]]
  kernel <- term$rk$fun(x, x, nu = 1, env = term$rk$env, outer.prod = TRUE)
  phi <- lapply(seq_len(term$nphi), function(nu) term$phi$fun(x, nu = nu, env = term$phi$env))
  object(list(kernel = numbers(kernel), unpenalised = numbers(unlist(phi))))
}

writeLines(
  object(list(points = object(lapply(points, numbers)), terms = object(lapply(cases, marginal), ",\n")), ",\n"),
  "gss_kernels.json"
)
