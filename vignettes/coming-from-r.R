# The R side of 08-coming-from-r.md. In this folder:
#   Rscript coming-from-r.R > coming-from-r.out
library(gss)
options(digits = 4)
cat(R.version.string, "with gss", packageDescription("gss")$Version, "\n")

cat("## surface\n")
data(nox)
fit <- ssanova(log10(nox) ~ comp * equi, data = nox, id.basis = 1:88)
new <- data.frame(comp = c(9, 12, 15), equi = c(0.7, 0.9, 1.1))
print(as.data.frame(predict(fit, new, se.fit = TRUE)), row.names = FALSE)

cat("## term\n")
print(as.data.frame(predict(fit, new, se.fit = TRUE, include = "equi")), row.names = FALSE)

cat("## numbers\n")
print(c(varht = fit$varht, score = fit$score, ratio = project(fit, c("comp", "equi"))$ratio))

cat("## seeds\n")
at_seed <- function(seed) predict(ssanova(log10(nox) ~ comp * equi, data = nox, seed = seed), new)
print(apply(sapply(1:20, at_seed), 1, range))

cat("## periodic\n")
weather <- data.frame(temperature = c(nottem), month = c(cycle(nottem)))
fit <- ssanova(temperature ~ month, data = weather, method = "m",
               type = list(month = list("per", c(0, 12))), id.basis = 1:12)
print(as.data.frame(predict(fit, data.frame(month = c(1, 4, 7)), se.fit = TRUE)), row.names = FALSE)

cat("## random\n")
chicks <- transform(ChickWeight, Chick = factor(Chick, ordered = FALSE))
fit <- ssanova(log(weight) ~ Time * Diet, data = chicks, random = ~ 1 | Chick,
               id.basis = which(!duplicated(chicks[c("Time", "Diet")])))
new <- data.frame(Time = 21, Diet = factor(1:4))
print(as.data.frame(predict(fit, new, se.fit = TRUE)), row.names = FALSE)

cat("## counts\n")
epil <- transform(MASS::epil, subject = factor(subject))
fit <- gssanova(y ~ base, "poisson", data = epil, random = ~ 1 | subject,
                id.basis = which(!duplicated(epil$base)))
print(as.data.frame(predict(fit, data.frame(base = c(10, 40, 100)), se.fit = TRUE)), row.names = FALSE)
