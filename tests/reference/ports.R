# Writes ports.json.gz: what gss's scripts do beyond `gss.R`, mostly with gss's own random knots.
# The cases named help_* have the models and kinds of data of the examples on gss's help pages.
suppressMessages({library(gss); library(survival)})
source("record.R")

# `arguments` go to both programs, and `only_r` to gss alone: the test gives their equivalents.
case <- function(fitter, formula, data, arguments = list(), only_r = list(), project = list(),
                 parts = list()) {
  call <- c(list(formula = as.formula(formula), data = data), arguments, only_r)
  for (each in intersect(c("random", "partial"), names(arguments))) call[[each]] <- as.formula(call[[each]])
  if (!is.null(call$weights)) call$weights <- data[[call$weights]]
  fit <- do.call(fitter, call)
  at <- unique(round(seq(1, nrow(data), length = 25)))
  new <- model.frame(delete.response(terms(call$formula)), data)[at, , drop = FALSE]
  attr(new, "terms") <- NULL
  new$offset <- call$offset[at]
  band <- function(...) lapply(predict(fit, new, se.fit = TRUE, ...), as.vector)
  summary <- tryCatch(summary(fit), error = function(e) NULL)
  exact <- inherits(fit, "ssanova0")
  texts <- c(formula, arguments$random)
  columns <- c(unlist(lapply(texts, function(text) all.vars(as.formula(text)))), arguments$weights, "extra")
  Filter(Negate(is.null), list(
    fitter = fitter, formula = formula, data = table_of(data, columns), arguments = arguments,
    knots = if (!exact) fit$id.basis - 1, at = at - 1, mean = band(), score = c(fit$score),
    nu = unlist(fit$nu), ratio = c(10^(fit$theta - fit$nlambda), 10^fit$zeta), effects = fit$b,
    parts = lapply(parts, function(x) c(list(include = I(x)), band(include = x))),
    project = lapply(project, function(x) c(list(include = I(x)), project(fit, x))),
    contrast = if (!exact && fitter != "ssanova9")
      lapply(predict1(fit, c(2, -1), list(new, new[rev(seq_along(at)), , drop = FALSE])), as.vector),
    response = if (fitter == "gssanova" && !is.null(fit$nu)) unname(predict9(fit, new)),
    summary = c(summary[intersect(names(summary), c("r.squared", "penalty", "deviance", "dev.null"))],
                list(residuals = c(summary$residuals)[at]))
  ))
}

set.seed(17)
draw <- function(n, ...) signif(runif(n, ...), 4)
wave <- within(data.frame(x = draw(100)), y <- signif(2 + 3 * cos(6 * x) + rnorm(100), 5))
shocks <- rnorm(101)
moving <- transform(wave, y = signif(2 + 3 * cos(6 * x) + shocks[-1] - 0.5 * shocks[-101], 5))
trials <- within(data.frame(x = 0:100 / 100, n = 3), y <- rbinom(101, 3, plogis(2.5 * sin(7 * x) - 0.5)))
plane <- within(data.frame(a = signif(rnorm(100), 4), b = signif(rnorm(100), 4)),
                y <- signif(5 * cos(a + 2 * b) + rnorm(100), 5))
space <- data.frame(a = plane$a, m = I(matrix(signif(rnorm(200), 4), 100)))
space$y <- signif(5 * cos(space$a + 2 * space$m[, 1] * space$m[, 2]) + rnorm(100), 5)
nox <- dataset("nox", "gss")
nominal <- transform(nox, comp = factor(comp))
ordinal <- transform(nox, comp = ordered(comp))
urine <- dataset("bacteriuria", "gss")
lakes <- dataset("LakeAcidity", "gss")
stan <- dataset("stan", "gss")
sachs <- dataset("Sachs", "gss")[seq(1, 7466, 12), ]
clim <- dataset("clim", "gss")
discoveries <- data.frame(year = 1860:1959, count = c(discoveries), size = rep(c(6, 12), 50))

widened <- range(plane$b) + c(-0.05, 0.05) * diff(range(plane$b))
own_cubic <- list("custom", list(nphi = 1, mkphi = mkphi.cubic, mkrk = mkrk.cubic, env = widened))
own_plate <- list("custom", list(nphi = 2, env = space$m, mkphi = function(m) mkphi.tp(2, 2, m, 1),
                                 mkrk = function(m) mkrk.tp(2, 2, m, 1)))
binomial <- list(family = "binomial")
engine <- "log10(nox) ~ comp * equi"

# Lifetimes in 40 families, of which a third are watched only from a later time.
lives <- data.frame(x = draw(400), u = draw(400), id = factor(rep(1:40, 10)))
lives$time <- exp(sin(5 * lives$x) + lives$u + rnorm(40, 0, 0.4)[lives$id] + rlogis(400) / 4)
lives$entry <- draw(400, 0, 1.5) * (runif(400) < 1 / 3)
end <- lives$entry + draw(400, 0.5, 6)
lives <- subset(transform(lives, status = 1 * (time < end), time = signif(pmin(time, end), 4)), time > entry)
grades <- data.frame(x = draw(300), u = draw(300), id = factor(rep(1:30, 10)))
grades$y <- with(grades, cut(2 * sin(5 * x) + 2 * u^2 + rnorm(30)[id] + rlogis(300), c(-Inf, -1, 0, 1.5, 3, Inf),
                             letters[1:5], ordered_result = TRUE))
shared <- data.frame(x = wave$x, extra = I(matrix(draw(800) * rbinom(800, 1, 0.3), 100)))
shared$y <- signif(wave$y + c(shared$extra %*% rnorm(8, 0, rep(c(1, 4), 4))), 5)
two_variances <- list(fun = function(zeta, env) diag(10^-zeta[env]), env = rep(1:2, 4))
with_offset <- transform(wave, extra = signif(rnorm(100), 3), w = 1 + x)

lifetimes <- list()
for (family in c("weibull", "lognorm", "loglogis")) {
  chosen <- list(family = family)
  lifetimes[[paste0(family, "_stan")]] <- case("gssanova", "cbind(time + 0.01, status) ~ age", stan, chosen)
  lifetimes[[paste0(family, "_truncated")]] <- case("gssanova", "cbind(time, status, entry) ~ x + u", lives,
                                                    chosen, project = list("x"))
}

fits <- c(lifetimes, list(
  help_wave = case("ssanova", "y ~ x", wave),
  help_nox = case("ssanova", engine, nox, project = list(c("comp", "equi"), "equi")),
  help_nox_nominal = case("ssanova", engine, nominal),
  help_nox_ordinal = case("ssanova", engine, ordinal),
  help_exact_wave = case("ssanova0", "y ~ x", wave, list(method = "m")),
  help_exact_nox = case("ssanova0", engine, nox),
  help_exact_nox_nominal = case("ssanova0", engine, nominal),
  help_exact_nox_ordinal = case("ssanova0", engine, ordinal),
  help_trials = case("gssanova", "cbind(y, 3 - y) ~ x", trials, binomial),
  help_shares = case("gssanova", "y / 3 ~ x", trials, c(binomial, weights = "n")),
  help_urine = case("gssanova", "infect ~ trt + time", urine, c(binomial, random = "~1|id"),
                    list(id.basis = which(urine$id %in% c(3, 38)))),
  help_exact_trials = case("gssanova0", "cbind(y, 3 - y) ~ x", trials, binomial),
  help_exact_shares = case("gssanova0", "y / 3 ~ x", trials, c(binomial, weights = "n")),
  help_plane = case("ssanova0", "y ~ a * b", plane),
  help_plane_typed = case("ssanova0", "y ~ a * b", plane, list(type = list(a = "cubic"))),
  help_plane_custom = case("ssanova0", "y ~ a * b", plane, only_r = list(type = list(b = own_cubic))),
  help_space = case("ssanova0", "y ~ a * m", space),
  help_space_typed = case("ssanova0", "y ~ a * m", space, list(type = list(m = "tp"))),
  help_space_custom = case("ssanova0", "y ~ a * m", space, only_r = list(type = list(m = own_plate))),
  help_lakes = case("ssanova", "ph ~ log(cal) * geog", lakes, parts = list("geog", c("geog", "log(cal):geog"))),
  help_known = case("ssanova9", "y ~ x", wave, only_r = list(cov = list("known", diag(100)))),
  help_ar = case("ssanova9", "y ~ x", wave, list(cov = list("arma", c(1, 0)))),
  help_ma = case("ssanova9", "y ~ x", moving, list(cov = list("arma", c(0, 1)))),

  sachs = case("ssanova", "praf ~ pmek + plcg + pip2 + pka", sachs, project = list(c("pmek", "pka"))),
  nox_few_knots = case("ssanova", engine, nox, list(method = "m"), list(nbasis = 15)),
  nox_skip_iter = case("ssanova", engine, nox, list(skip.iter = TRUE, alpha = -1.4)),
  wesdr = case("gssanova", "ret ~ dur + gly + bmi", dataset("wesdr", "gss"), binomial, project = list(c("dur", "gly"))),
  ozone = case("gssanova", "upo3 ~ sbtp + dgpg", dataset("ozone", "gss"), list(family = "Gamma"), project = list("sbtp")),
  sphere = case("ssanova", "temp ~ geog", clim, list(type = list(geog = "sphere"))),
  sphere_order = case("ssanova", "temp ~ geog", clim, list(type = list(geog = list("sphere", 4)))),
  frailty = case("gssanova", "cbind(time, status, entry) ~ x", lives, list(family = "weibull", random = "~1|id")),
  known_nu = case("gssanova", "cbind(time, status) ~ x", lives, list(family = "lognorm", nu = 2)),
  polr = case("gssanova", "y ~ x + u", grades, list(family = "polr"), project = list("x")),
  polr_random = case("gssanova", "y ~ x", grades, list(family = "polr", random = "~1|id")),
  size = case("gssanova", "count ~ year", discoveries, list(family = "nbinomial", skip.iter = TRUE)),
  one_size = case("gssanova", "cbind(count, 3) ~ year", discoveries, list(family = "nbinomial")),
  known_sizes = case("gssanova1", "cbind(count, size) ~ year", discoveries, list(family = "nbinomial")),
  iterated_poisson = case("gssanova1", "count ~ year", discoveries, list(family = "poisson")),
  iterated_gamma = case("gssanova1", "nox ~ comp + equi", nox, list(family = "Gamma")),
  iterated_weibull = case("gssanova0", "cbind(time + 0.01, status) ~ age", stan, list(family = "weibull")),
  own_z = case("ssanova", "y ~ x", shared,
               only_r = list(random = list(z = unclass(shared$extra), sigma = two_variances, init = c(0, 0)))),
  offset = case("ssanova", "y ~ x", with_offset, list(weights = "w"), list(offset = with_offset$extra))
))

# Models without a smooth, which gss does not fit.
plain <- lapply(c(weibull = "weibull", lognorm = "lognormal", loglogis = "loglogistic"), function(dist) {
  fit <- survreg(Surv(time + 0.01, status) ~ age, stan, dist = dist)
  list(params = coef(fit), bse = sqrt(diag(vcov(fit)))[1:2], nu = 1 / fit$scale, llf = c(logLik(fit)))
})
fit <- MASS::polr(y ~ x + u, grades, Hess = TRUE, control = list(reltol = 1e-14))
plain$polr <- list(params = c(fit$zeta[1], -coef(fit)), bse = sqrt(diag(vcov(fit)))[c(3, 1, 2)],
                   nu = diff(fit$zeta), llf = c(logLik(fit)))

record(list(fits = fits, plain = plain), "ports.json.gz")
