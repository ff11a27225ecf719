# Records nlme's and gss's estimates under models of the errors, in errors.json.
# Run it from this folder: Rscript errors.R
library(nlme); library(gss); library(jsonlite)
set.seed(1)
id <- rep(1:40, each = 9)
t <- as.vector(replicate(40, sort(round(runif(9, 0, 12), 1) + (1:9) / 100)))
g <- ifelse(id <= 15, "a", "b")
serial <- unlist(lapply(split(t, id), function(x) t(chol(0.6^abs(outer(x, x, "-")))) %*% rnorm(9)))
y <- round(1 + 0.3 * t + rnorm(40, 0, 0.9)[id] + (serial + rnorm(360, 0, 0.4)) * ifelse(g == "a", 2, 1), 3)
long <- data.frame(id, t, g, y)
tight <- lmeControl(opt = "optim", msTol = 1e-12, tolerance = 1e-10, msMaxIter = 500)
mixed <- function(...) lme(y ~ t + g, long, ~ 1 | id, control = tight, ...)
kept <- function(fit) list(
  fixed = unname(if (inherits(fit, "lme")) fixef(fit) else coef(fit)),
  se = unname(sqrt(diag(vcov(fit)))), variance = fit$sigma^2,
  intercept = if (inherits(fit, "lme")) as.numeric(getVarCov(fit)),
  correlation = unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE)),
  ratio = unname(coef(fit$modelStruct$varStruct, unconstrained = FALSE))^2
)
by_g <- varIdent(form = ~ 1 | g)
nlme <- list(
  car1 = kept(mixed(correlation = corCAR1(form = ~ t | id))),
  ident = kept(mixed(weights = by_g)),
  both = kept(mixed(correlation = corCAR1(form = ~ t | id), weights = by_g)),
  nugget = kept(mixed(correlation = corExp(c(2, 0.2), ~ t | id, nugget = TRUE))),
  gls = kept(gls(y ~ t + g, long, corCAR1(form = ~ t | id)))
)

x <- round(runif(120), 3)
e <- arima.sim(list(ar = 0.6, ma = 0.3), 120)
block <- factor(rep(1:20, each = 6))
series <- data.frame(x, block, y = round(as.numeric(3 * sin(2 * pi * x) + e), 3))
known <- 0.5^abs(outer(1:120, 1:120, "-")) * outer(1 + x, 1 + x)
one <- function(cov, method) {
  fit <- ssanova9(y ~ x, data = series, cov = cov, method = method, id.basis = 1:120)
  c(predict(fit, series[1:20, ], se.fit = TRUE), variance = fit$varht, score = fit$score,
    list(arma = if (cov[[1]] == "arma") unname(unlist(para.arma(fit)))))
}
covs <- list(ar = list("arma", c(1, 0)), arma = list("arma", c(1, 1)), ma = list("arma", c(0, 2)),
             long = list("long", block), known = list("known", known))
gss <- lapply(covs, function(cov) list(v = one(cov, "v"), m = one(cov, "m"), u = one(cov, "u")))
lake <- data.frame(year = as.numeric(time(LakeHuron)), level = as.numeric(LakeHuron))
fit <- ssanova9(level ~ year, data = lake, cov = list("arma", c(2, 0)), id.basis = 1:98)
lake_huron <- list(data = lake, arma = unname(unlist(para.arma(fit))))
write_json(list(long = long, nlme = nlme, series = series, gss = gss, lake_huron = lake_huron), "errors.json",
           digits = 7, auto_unbox = TRUE, dataframe = "columns", null = "null")
