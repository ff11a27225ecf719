# Rscript censored.R: survreg's answers for test_censored.py.
# The data are tobin, of the package survival.
library(survival)
fit <- survreg(Surv(durable, durable > 0, type = "left") ~ age + quant, tobin, dist = "gaussian")
write.csv(tobin, "data/tobin.csv", row.names = FALSE)
print(list(coef(fit), sqrt(diag(vcov(fit))), fit$scale, logLik(fit)), digits = 10)
