# Writes reference.json.gz, with gss's own random knots. Run it in this folder.
# The cases named help_* have the models and data of the examples on gss's help pages.
suppressMessages(library(gss))
source("../reference/record.R")
set.seed(1)

as_table <- function(data) table_of(data, names(data))
spread <- function(data, count = 40) data[unique(round(seq(1, nrow(data), length = count))), , drop = FALSE]

common <- function(fit, formula, data, project) {
  list(formula = formula, data = as_table(data), knots = fit$id.basis - 1, score = fit$cv,
       project = lapply(project, function(x) c(list(include = I(x)), project(fit, x)[c("ratio", "kl")])))
}

# `arguments` go to both programs, and `only_r` to gss alone: the test gives their equivalents.
density <- function(formula, data, at = spread(data), arguments = list(), only_r = list(),
                    project = list(), more = function(fit) list()) {
  call <- c(list(formula = as.formula(formula), data = data), arguments, only_r)
  if (!is.null(call$domain)) call$domain <- as.data.frame(call$domain)
  if (!is.null(call$weights)) call$weights <- data[[call$weights]]
  fit <- do.call(ssden, call)
  at <- at[all.vars(call$formula)]
  c(common(fit, formula, data, project),
    list(arguments = arguments, at = as_table(at), pdf = as.vector(dssden(fit, at))), more(fit))
}

hazard <- function(formula, data, at = spread(data), arguments = list(), project = list(),
                   more = function(fit) list()) {
  call <- c(list(formula = as.formula(formula), data = data), arguments)
  if (!is.null(call$partial)) call$partial <- as.formula(call$partial)
  for (each in intersect(c("weights", "offset"), names(call))) call[[each]] <- data[[call[[each]]]]
  fit <- do.call(sshzd, call)
  c(common(fit, formula, data, project),
    list(arguments = arguments, at = as_table(at)),
    lapply(hzdrate.sshzd(fit, at, se = TRUE), as.vector), more(fit))
}

line <- function(name, from, to) setNames(data.frame(seq(from, to, length = 51)), name)
quartiles <- c(0.05, 0.25, 0.5, 0.75, 0.95)
gastric <- dataset("gastric", "gss")
stan <- dataset("stan", "gss")[c("futime", "status", "age")]
aids <- subset(dataset("aids", "gss"), age >= 60, c(incu, infe))

# The midpoints of squares of side 2.5, in the triangle where incu <= infe.
middles <- seq(1.25, 100, by = 2.5)
triangle <- subset(expand.grid(incu = middles, infe = middles), incu <= infe)
areas <- 2.5^2 * ifelse(triangle$incu == triangle$infe, 0.5, 1)

# A normal value is seen only if it is below 1 and exceeds a uniform one.
pairs <- data.frame(x = rnorm(400, 0.5, 0.15), t = runif(400))
biased <- head(subset(pairs, t < x & x < 1), 100)

bins <- hist(dataset("faithful")$eruptions, seq(1.5, 5.25, by = 0.125), plot = FALSE)
binned <- subset(data.frame(x = bins$mids, count = bins$counts), count > 0)

three <- data.frame(x = rbeta(300, 3, 4))
three$y <- plogis(rnorm(300, 3 * three$x - 1.5, 0.6))
three$z <- rbeta(300, 2, 2)

cohort <- data.frame(x = runif(400), z = rnorm(400), g = factor(sample(letters[1:3], 400, TRUE)),
                     offset = rnorm(400, 0, 0.3), count = sample(3, 400, TRUE), start = runif(400, 0.2, 0.6))
life <- with(cohort, rweibull(400, 2, exp(-(sin(4 * x) + 0.5 * z + (g == "b") + offset) / 2) * 1.5))
end <- cohort$start + runif(400, 0.3, 2)
cohort <- subset(transform(cohort, time = pmin(life, end), status = 1 * (life < end)), time > start)

# With several variables gss's density does not quite integrate to one, which shifts its score.
integral <- function(domain, size) function(fit) {
  rules <- lapply(domain, gauss.quad, size = size)
  weights <- apply(expand.grid(lapply(rules, `[[`, "wt")), 1, prod)
  list(integral = sum(weights * dssden(fit, expand.grid(lapply(rules, `[[`, "pt")))))
}
geyser <- list(eruptions = c(1.4, 5.3), waiting = c(40, 100))
cube <- list(x = 0:1, y = 0:1, z = 0:1)

densities <- list(
  help_buffalo = density("~ buffalo", data.frame(buffalo = dataset("buffalo", "gss")), line("buffalo", 0, 150),
    list(domain = list(buffalo = c(0, 150))),
    more = function(fit) list(cdf = pssden(fit, seq(0, 150, length = 51)), ppf = qssden(fit, quartiles))),
  help_aids = density("~ incu + infe", aids, spread(triangle, 100),
    list(domain = list(incu = c(0, 100), infe = c(0, 100))), list(quad = list(pt = triangle, wt = areas)),
    more = function(fit) list(
      quad = list(pt = as.list(triangle), wt = areas),
      conditional = as.vector(cdssden(fit, seq(0, 100, length = 51), data.frame(incu = 50))$pdf),
      ppf = cqssden(fit, quartiles, data.frame(incu = 50)))),
  help_gastric = density("~ futime * trt", gastric, project = list(c("futime", "trt")),
    more = function(fit) list(
      conditional = as.vector(cdssden(fit, c("1", "2"), data.frame(futime = 150))$pdf),
      ppf = cqssden(fit, quartiles, data.frame(trt = factor("1"))))),
  help_length_biased = density("~ x", biased, line("x", 0, 1), list(domain = list(x = c(0, 1))),
    list(bias = list(t = 1, wt = 1, fun = function(t, x) x[, 1]))),
  help_truncated = density("~ x", biased, line("x", 0, 1), list(domain = list(x = c(0, 1))),
    list(bias = list(t = biased$t, wt = rep(0.01, 100), fun = function(t, x) x[, 1] > t))),
  binned = density("~ x", binned, line("x", 1.5, 5.25), list(domain = list(x = c(1.5, 5.25)), weights = "count")),
  faithful = density("~ eruptions * waiting", dataset("faithful"), arguments = list(domain = geyser),
    project = list(c("eruptions", "waiting")), more = integral(geyser, 100)),
  three = density("~ x * y + z", three, arguments = list(domain = cube),
    project = list(c("x", "y", "z"), c("x", "y", "x:y")), more = integral(cube, 25))
)

hazards <- list(
  help_gastric = hazard("Surv(futime, status) ~ futime * trt", gastric, project = list(c("futime", "trt")),
    more = function(fit) list(survival = as.vector(
      survexp.sshzd(fit, c(600, 1200, 1200), data.frame(trt = factor(1)), c(0, 600, 0))))),
  help_stan = hazard("Surv(futime, status) ~ futime + age", stan, project = list("futime"),
    more = function(fit) list(curve = as.vector(hzdcurve.sshzd(fit, seq(0, 60, length = 51), data.frame(age = 20))))),
  stan_crossed = hazard("Surv(futime, status) ~ futime * age", stan, project = list(c("futime", "age"))),
  alone = hazard("Surv(futime, status) ~ futime", gastric, arguments = list(alpha = 1)),
  truncated = hazard("Surv(time, status, start) ~ time + x + g", cohort, project = list(c("time", "x"))),
  partial = hazard("Surv(time, status, start) ~ time + x", cohort, arguments = list(partial = "~ z")),
  offset = hazard("Surv(time, status, start) ~ time + x", cohort, arguments = list(offset = "offset")),
  counted = hazard("Surv(time, status, start) ~ time + g", cohort, arguments = list(weights = "count"))
)

record(list(densities = densities, hazards = hazards), "reference.json.gz")
