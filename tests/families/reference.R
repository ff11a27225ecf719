# Writes reference.json and the tables under data/. Run it in this folder: Rscript reference.R
# The data are wesdr, bacteriuria and ozone of gss, cbpp of lme4, epil and menarche of MASS, and
# discoveries and Seatbelts of R itself. They keep the terms of those packages.
suppressMessages({library(gss); library(lme4); library(mgcv)})
data(wesdr); data(bacteriuria); data(ozone)
tables <- list(
  wesdr = wesdr, bacteriuria = bacteriuria, ozone = ozone[c("upo3", "sbtp", "dgpg")], cbpp = cbpp,
  epil = MASS::epil[c("y", "trt", "base", "age", "subject", "period")],
  menarche = MASS::menarche,
  discoveries = data.frame(year = 1860:1959, count = c(discoveries)),
  deaths = with(as.data.frame(Seatbelts), data.frame(month = 1:192, killed = VanKilled, kms = kms))
)
tables$epil$subject <- factor(tables$epil$subject)
dir.create("data", showWarnings = FALSE)
for (name in names(tables)) write.csv(tables[[name]], sprintf("data/%s.csv", name), row.names = FALSE)

numbers <- function(x) paste0("[", paste(signif(as.numeric(x), 7), collapse = ","), "]")
object <- function(x, sep = ", ") paste0("{", paste0('"', names(x), '": ', x, collapse = sep), "}")
record <- function(...) object(lapply(list(...), numbers))
shown <- function(data) unique(round(seq(1, nrow(data), length.out = 25)))

# Distinct rows are the knots: all of them, or about 120 spread over the table.
from_gss <- function(formula, family, table, drop = NULL, ...) {
  data <- tables[[table]]
  knots <- which(!duplicated(data[setdiff(all.vars(formula[[3]]), "kms")]))
  if (length(knots) > 200) knots <- knots[round(seq(1, length(knots), length.out = 120))]
  fit <- do.call(gssanova, list(formula, family, data = data, id.basis = knots, ...))
  rows <- shown(data)
  new <- model.frame(formula[-2], data)[rows, , drop = FALSE]
  if (!is.null(attr(terms(formula), "offset"))) new$offset <- log(data$kms[rows])
  at <- predict(fit, new, se.fit = TRUE)
  projection <- if (!is.null(drop)) unlist(project(fit, setdiff(fit$terms$labels, c("1", drop))))
  # The score is a mean negative log-likelihood plus a mean optimism, which is recorded as a sum.
  y <- model.response(fit$mf); eta <- c(fit$eta); mu <- exp(eta); n <- nrow(data)
  optimism <- switch(family,
    binomial = if (!is.matrix(y)) n * fit$score + sum(y * eta - log1p(mu)),
    nbinomial = if (is.matrix(y))
      n * fit$score + sum(dnbinom(y[, 1], y[, 2], plogis(eta), log = TRUE) + lgamma(y[, 1] + 1)),
    poisson = sum(y) * fit$score + sum(y * eta - mu),
    Gamma = n * fit$score - sum(y / mu + eta),
    inverse.gaussian = n * fit$score - sum(y / mu^2 / 2 - 1 / mu))
  record(rows = rows - 1, fit = at$fit, se = at$se.fit, nlambda = fit$nlambda, theta = fit$theta,
         zeta = fit$zeta, scale = fit$varht, size = fit$nu, optimism = optimism, effects = fit$b,
         deviance = if (family != "nbinomial") summary(fit)$deviance,
         projection = projection)
}

# nAGQ = 0 puts the coefficients at the joint mode, as here. `full` is glmer's default fit.
from_glmer <- function(formula, family, table) {
  data <- tables[[table]]
  fits <- lapply(0:1, function(n) glmer(formula, data, family, nAGQ = n,
                                        control = glmerControl(tolPwrss = 1e-12)))
  rows <- shown(data)
  x <- model.matrix(fits[[1]])[rows, ]
  se <- function(fit) sqrt(rowSums(x %*% as.matrix(vcov(fit)) * x))
  record(rows = rows - 1, fit = x %*% fixef(fits[[1]]), se = se(fits[[1]]),
         variance = getME(fits[[1]], "theta")^2, effects = ranef(fits[[1]])[[1]][, 1],
         llf = logLik(fits[[1]]), full_fit = x %*% fixef(fits[[2]]), full_se = se(fits[[2]]),
         full_variance = getME(fits[[2]], "theta")^2)
}

# Unpenalised terms and a random intercept are one model in mgcv and here, so REML must agree.
from_mgcv <- function(formula, family, table) {
  data <- tables[[table]]
  fit <- gam(formula, family, data, method = "REML")
  rows <- shown(data)
  size <- if (!is.null(fit$family$getTheta)) fit$family$getTheta(TRUE)
  record(rows = rows - 1, fit = predict(fit)[rows], ratio = 1 / fit$sp * fit$smooth[[1]]$S.scale,
         size = size, scale = fit$reml.scale)
}

writeLines(object(sep = ",\n", list(
  binary = from_gss(ret ~ bmi, "binomial", "wesdr"),
  additive = from_gss(ret ~ dur + gly + bmi, "binomial", "wesdr", drop = "bmi"),
  grouped = from_gss(cbind(Menarche, Total - Menarche) ~ Age, "binomial", "menarche"),
  poisson = from_gss(count ~ year, "poisson", "discoveries"),
  offset = from_gss(killed ~ month + offset(log(kms)), "poisson", "deaths"),
  negative_binomial = from_gss(count ~ year, "nbinomial", "discoveries"),
  known_size = from_gss(cbind(count, 8) ~ year, "nbinomial", "discoveries"),
  gamma = from_gss(upo3 ~ sbtp + dgpg, "Gamma", "ozone", drop = "dgpg"),
  inverse_gaussian = from_gss(upo3 ~ dgpg, "inverse.gaussian", "ozone"),
  mixed_binary = from_gss(infect ~ trt + time, "binomial", "bacteriuria", drop = "time",
                          random = ~ 1 | id),
  mixed_poisson = from_gss(y ~ base, "poisson", "epil", random = ~ 1 | subject),
  glmer_binomial = from_glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), binomial,
                              "cbpp"),
  glmer_poisson = from_glmer(y ~ log(base) + trt + (1 | subject), poisson, "epil"),
  mgcv_poisson = from_mgcv(y ~ log(base) + trt + s(subject, bs = "re"), poisson, "epil"),
  mgcv_negative_binomial = from_mgcv(y ~ log(base) + trt + s(subject, bs = "re"), nb(), "epil"),
  mgcv_gamma = from_mgcv(I(y + 1) ~ log(base) + trt + s(subject, bs = "re"), Gamma("log"), "epil")
)), "reference.json")
