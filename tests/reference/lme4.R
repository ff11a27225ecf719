# Writes lme4.json.gz: REML fits of linear mixed models. Run in this folder.
library(lme4)
source("record.R")
options(contrasts = c("contr.sum", "contr.poly"))

# `ours` is the same model with its slopes and contrasts marked fixed().
case <- function(formula, ours, data) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- lmer(as.formula(formula), data, control = control)
  groups <- names(ranef(fit))
  blocks <- function(group) VarCorr(fit)[sub("\\.[0-9]+$", "", names(VarCorr(fit))) == group]
  list(
    formula = ours, data = table_of(data, all.vars(as.formula(formula))),
    params = I(unname(fixef(fit))), bse = I(sqrt(diag(as.matrix(vcov(fit))))),
    scale = sigma(fit)^2, fitted = unname(fitted(fit)),
    groups = lapply(setNames(groups, groups), function(group) list(
      covariance = as.matrix(Matrix::bdiag(blocks(group))),
      levels = rownames(ranef(fit)[[group]]), effects = unname(as.matrix(ranef(fit)[[group]]))
    ))
  )
}

sleepstudy <- dataset("sleepstudy", "lme4")
machines <- as.data.frame(dataset("Machines", "nlme"))
oats <- dataset("Oats", "nlme")

# Subjects crossed with items, each with a correlated slope.
set.seed(1)
crossed <- expand.grid(subject = factor(1:24), item = factor(1:14))[sample(336, 300), ]
effects <- function(n, root) matrix(rnorm(2 * n), n) %*% root
crossed$x <- round(runif(300, 0, 4), 2)
b <- effects(24, rbind(c(1, 0.3), c(0, 0.4)))[crossed$subject, ] +
  effects(14, rbind(c(0.8, -0.3), c(0, 0.3)))[crossed$item, ]
crossed$y <- round(2 + b[, 1] + (0.5 + b[, 2]) * crossed$x + rnorm(300, sd = 0.6), 3)

record(list(
  sleepstudy_slopes = case("Reaction ~ Days + (Days|Subject)",
    "Reaction ~ fixed(Days) + (Days|Subject)", sleepstudy),
  sleepstudy_independent = case("Reaction ~ Days + (Days||Subject)",
    "Reaction ~ fixed(Days) + (Days||Subject)", sleepstudy),
  machines_by_level = case("score ~ Machine + (0 + Machine|Worker)",
    "score ~ fixed(Machine) + (0 + Machine|Worker)", machines),
  pastes_nested = case("strength ~ 1 + (1|batch) + (1|batch:cask)",
    "strength ~ 1 + (1|batch/cask)", dataset("Pastes", "lme4")),
  oats_nested = case("yield ~ nitro + Variety + (1|Block) + (1|Block:Variety)",
    "yield ~ fixed(nitro) + fixed(Variety) + (1|Block/Variety)", oats),
  penicillin_crossed = case("diameter ~ 1 + (1|plate) + (1|sample)",
    "diameter ~ 1 + (1|plate) + (1|sample)", dataset("Penicillin", "lme4")),
  simulated_crossed_slopes = case("y ~ x + (x|subject) + (x|item)",
    "y ~ fixed(x) + (x|subject) + (x|item)", crossed)
), "lme4.json.gz")
