# Makes the R files that the tests read. Run it in this folder.
m <- matrix(c(1L, 4L, 2L, NA, 3L, 6L), 2, dimnames = list(c("007", "SEPT2"), c("a", "b", "c")))
sheet <- data.frame(sample = c("c", "b", "a"), time = c(12, 6, 0))
saveRDS(m, "matrix.rds")
saveRDS(as.data.frame(m), "frame.rds", compress = "xz")
saveRDS(unname(m), "unnamed.rds", compress = FALSE)
save(m, sheet, file = "both.RData", compress = "bzip2")
saveRDS(data.frame(g = factor(c("wt", "ko"), c("wt", "ko")), y = c(1.5, NA)), "factor.rds")
saveRDS(1:3, "vector.rds")
