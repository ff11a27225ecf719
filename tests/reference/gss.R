# Writes gss.json.gz: gss's answers with every distinct point a knot. Run in this folder.
library(gss)
source("record.R")

# `arguments` go to both programs. `ours` replaces the formula where gss needs a matrix column, and
# `renamed` then gives our name for each of gss's terms. `exact` adds the answers of gss's
# slower algorithm, ssanova0.
case <- function(formula, data, arguments = list(), project = list(), ours = formula, renamed = NULL,
                 exact = FALSE) {
  call <- arguments
  for (each in intersect(c("random", "partial"), names(call))) call[[each]] <- as.formula(call[[each]])
  if (!is.null(call$weights)) call$weights <- data[[call$weights]]
  texts <- c(formula, ours, arguments$random, arguments$partial)
  columns <- c(unlist(lapply(texts, function(text) all.vars(as.formula(text)))), arguments$weights)
  rows <- na.omit(data[intersect(names(data), columns)])
  new <- model.frame(delete.response(terms(as.formula(formula))), rows)
  knots <- which(!duplicated(as.matrix(new)))
  fit <- do.call(ssanova, c(list(as.formula(formula), data = rows, id.basis = knots), call))

  at <- unique(round(seq(1, nrow(rows), length = 40)))
  if (!is.null(call$partial)) new <- cbind(new, model.frame(call$partial, rows))
  if (length(grep("offset", formula))) new$offset <- model.offset(new)
  new <- new[at, , drop = FALSE]
  attr(new, "terms") <- NULL
  band <- function(new, ...) lapply(predict(fit, new, se.fit = TRUE, ...), as.vector)
  rename <- function(labels) I(if (is.null(renamed)) labels else unname(renamed[labels]))
  labels <- c(setdiff(fit$terms$labels, c("1", "offset")), fit$lab.p)
  summary <- suppressWarnings(summary(fit, diagnostics = TRUE))
  answers <- list(
    formula = ours, data = table_of(data, setdiff(columns, "geog")), arguments = arguments,
    knots = knots - 1, at = at - 1, fitted = as.vector(fitted(fit)), mean = band(new),
    score = as.vector(fit$score), scale = as.vector(fit$varht), labels = rename(labels),
    terms = lapply(labels, function(label) band(new, include = label)),
    project = lapply(project, function(x) c(list(include = rename(x)), project(fit, x))),
    diagnostics = list(
      pi = I(unname(summary$pi)), kappa = I(unname(summary$kappa)),
      roughness = I(unname(summary$roughness)), cosines = unname(summary$cosines)
    )
  )
  if (exact) {
    fit <- do.call(ssanova0, c(list(as.formula(formula), data = rows), call))
    answers$exact <- list(mean = band(new), score = fit$score, scale = fit$varht)
  }
  if (!is.null(call$random)) {
    new$random <- I(fit$random$z[at, ])
    answers$subject <- band(new)
  }
  answers
}

nox <- dataset("nox", "gss")
mcycle <- dataset("mcycle", "MASS")
nottem <- data.frame(temp = as.vector(nottem), month = 1:12 - 0.5, year = rep(1920:1939, each = 12))
lakes <- dataset("LakeAcidity", "gss")
lakes <- transform(lakes[c("ph", "cal")], x = lakes$geog[, 1], y = lakes$geog[, 2])
topo <- dataset("topo", "MASS")
lakes$geog <- I(cbind(lakes$x, lakes$y))
topo$geog <- I(cbind(topo$x, topo$y))
plain <- function(data) as.data.frame(lapply(data, function(x) if (is.ordered(x)) factor(x, ordered = FALSE) else x))
orthodont <- plain(dataset("Orthodont", "nlme"))
main <- list("equi", "comp", c("comp", "equi"))

record(list(
  nox = case("log10(nox) ~ comp * equi", nox, project = main),
  nox_reml = case("log10(nox) ~ comp * equi", nox, list(method = "m"), main),
  nox_skip_iter = case("log10(nox) ~ comp * equi", nox, list(skip.iter = TRUE)),
  nox_nominal = case("log10(nox) ~ comp * equi", transform(nox, comp = factor(comp)), project = main),
  nox_ordinal = case("log10(nox) ~ comp * equi", transform(nox, comp = ordered(comp)), project = main),
  mcycle = case("accel ~ times", mcycle),
  mcycle_reml = case("accel ~ times", mcycle, list(method = "m")),
  mcycle_cl = case("accel ~ times", mcycle, list(method = "u", varht = 500)),
  mcycle_linear = case("accel ~ times", mcycle, list(type = list(times = "linear"))),
  nottem_periodic = case("temp ~ month + year", nottem,
    list(type = list(month = list("per", c(0, 12)))), list("month")),
  nottem_linear_periodic = case("temp ~ month", nottem,
    list(type = list(month = list("linear.per", c(0, 12))), method = "m")),
  lakes_thin_plate = case("ph ~ log(cal) * geog", lakes, project = list("log(cal)", c("log(cal)", "geog")),
    ours = "ph ~ log(cal) * s(x, y)",
    renamed = c("log(cal)" = "log(cal)", geog = "s(x, y)", "log(cal):geog" = "log(cal):s(x, y)")),
  topo_thin_plate = case("z ~ geog", topo, list(method = "m"), ours = "z ~ s(x, y)",
    renamed = c(geog = "s(x, y)"), exact = TRUE),
  faithful_thin_plate = case("eruptions ~ waiting", faithful, list(type = list(waiting = "tp"))),
  airquality = case("log(Ozone) ~ Solar.R + Wind + Temp", airquality,
    project = list("Temp", c("Solar.R", "Temp"))),
  airquality_partial = case("log(Ozone) ~ Wind + Temp", airquality,
    list(partial = "~Solar.R"), list(c("Wind", "Temp"), c("Temp", "Solar.R"))),
  airquality_partial_reml = case("log(Ozone) ~ Wind + Temp", airquality,
    list(partial = "~Solar.R", method = "m")),
  airquality_skip_iter = case("log(Ozone) ~ Solar.R + Wind + Temp", airquality, list(skip.iter = TRUE)),
  ozone = case("log10(upo3) ~ ibtp + dgpg + vsty", dataset("ozone", "gss"),
    project = list(c("ibtp", "dgpg"))),
  cars_weights = case("dist ~ speed", transform(cars, w = 10 / speed), list(weights = "w", alpha = 1)),
  penny_cl = case("mil ~ year", dataset("penny", "gss"), list(method = "u", varht = 1.2, alpha = 1)),
  trees_offset = case("log(Volume) ~ Girth + offset(log(Height))", trees),
  toothgrowth_ordinal = case("len ~ dose * supp", transform(ToothGrowth, dose = ordered(dose)),
    project = list(c("dose", "supp"))),
  warpbreaks_nominal = case("breaks ~ wool * tension", warpbreaks, project = list("tension")),
  chickweight_random = case("weight ~ Time * Diet", plain(ChickWeight), list(random = "~1|Chick"),
    list(c("Time", "Diet"))),
  co2_random = case("uptake ~ log(conc) * Type", plain(CO2), list(random = "~1|Plant", method = "m"),
    list(c("log(conc)", "Type"))),
  orthodont_random_by_sex = case("distance ~ age * Sex", orthodont, list(random = "~Sex|Subject")),
  oxboys_random_weights = case("height ~ age", transform(plain(dataset("Oxboys", "nlme")), w = 2 - age),
    list(random = "~1|Subject", weights = "w", method = "m")),
  sleepstudy_random_cl = case("Reaction ~ Days", dataset("sleepstudy", "lme4"),
    list(random = "~1|Subject", method = "u", varht = 950))
), "gss.json.gz")
