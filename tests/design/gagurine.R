# Makes gagurine.csv: MASS's GAGurine (Susan Prosser's data; GPL), with gss's fit of it.
library(gss)
data <- MASS::GAGurine
fit <- ssanova(log(GAG) ~ Age, data = data, id.basis = which(!duplicated(data$Age)))
band <- predict(fit, data, se.fit = TRUE)
write.csv(cbind(data, fit = signif(band$fit, 7), se = signif(band$se.fit, 5)), "gagurine.csv", row.names = FALSE)
