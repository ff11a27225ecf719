# Writes R's answers for the tests in this folder. Run from here: Rscript r_reference.R

# Terms of random formulas.
set.seed(1)
operand <- function(depth) {
  if (depth == 0) return(sample(c("a", "b", "c", "d", "e", "log(a)", "."), 1, prob = c(rep(4, 5), 2, 1)))
  text <- paste(operand(sample(depth, 1) - 1), sample(c("+", "+", "*", ":", "/", "%in%"), 1),
                operand(depth - 1))
  switch(sample(4, 1), text, text, paste0("(", text, ")"), paste0("(", text, ")^", sample(2:3, 1)))
}
random_formula <- function() {
  paste0("y ~ ", sample(c("", "", "", "0 + ", "-1 + ", "1 + "), 1), operand(sample(3, 1)),
         sample(c("", "", paste(" -", operand(sample(0:1, 1))), " - 1", " + 0", " + 1"), 1))
}
chosen <- c("y ~ 1", "y ~ .", "y ~ .^2", "y ~ . - b", "log(y) ~ .", "I(y/a) ~ .", "y ~ b:a + a",
            "y ~ a - 0", "y ~ 0 + a + 1", "y ~ a - (b - 1)", "y ~ -a + b", "y ~ a + -1", "y ~ a^2",
            "y ~ (a + b - 1)^2", "y ~ (a + b)/c", "y ~ a/(b + c)", "y ~ a/b/c", "y ~ a * b %in% c",
            "y ~ (a + b) %in% (c + d)", "y ~ a * b - b:a", "y ~ a + offset(b)", "y ~ (a + b + c)**2")
data <- data.frame(y = 1, a = 1, b = 1, c = 1, d = 1, e = 1)
formulas <- unique(c(chosen, replicate(400, random_formula())))
found <- lapply(formulas, function(text) terms(as.formula(text), data = data))
labels <- sapply(found, function(x) paste(attr(x, "term.labels"), collapse = " + "))
intercept <- sapply(found, attr, "intercept")
table <- data.frame(formula = formulas, intercept, terms = labels)
write.csv(table[intercept == 1 | labels != "", ], "r_terms.csv", row.names = FALSE)

# Values of expressions.
x <- c(0.5, 2.5, NA, 7, 3)
z <- c(-3, 0, 4, NA, 1.5)
g <- c("u", "v", "u", "w", "v")
f <- factor(c("hi", "lo", "lo", NA, "hi"), levels = c("lo", "mid", "hi"))
day <- as.Date(c("2024-01-01", "2024-03-01", NA, "1969-12-31", "2024-01-02"))
expressions <- c(
  "x^2", "-x^2", "2^-x", "2^-x*3", "2^x^0.5", "x**2", "x - -z", "x - z - 1", "x / 2 / 4", "x * -z",
  "2 * z %% 4", "-z %% 2", "z %/% 2", "x * 1e-3 + .5 + 2L", "log(x)", "log(x, 2)",
  "log(x, base = 10)", "log10(x)", "log2(x)", "log1p(x)", "exp(z)", "expm1(z)", "sqrt(x)", "abs(z)",
  "sign(z)", "floor(x)", "ceiling(x)", "trunc(-x)", "round(x)", "round(x / 3, 2)", "sin(pi * x / 3)",
  "cos(x)", "tan(x)", "asin(x / 7)", "acos(x / 7)", "atan(z)", "atan2(z, x)", "sinh(z)", "cosh(z)",
  "tanh(z)", "asinh(z)", "acosh(x + 1)", "atanh(x / 8)", "plogis(z)", "qlogis(x / 8)", "pmin(x, z)",
  "pmax(x - 2, 0, z)", "x > 2", "x <= 3", "x == 3", "x != 3", "x > 1 & z > 1", "x > 5 | z > 1",
  "x > 5 | z > 1 & x < 1", "!x > 2", "!x > 2 & z < 1", "(x > 1) + (z > 1)", "x * TRUE + F",
  "g == 'u'", "f != 'lo'", "g %in% c('u', 'w')", "x %in% 1:3", "is.na(x)", "ifelse(x > 2, z, -1)",
  "ifelse(z > 0, log(abs(z)), NA)", "ifelse(g == 'u', 'a', 'b') == 'a'", "as.numeric(f)",
  "as.numeric(factor(g))", "as.numeric(x > 2)", "as.integer(x)", "as.numeric(day)",
  "as.numeric(day - as.Date('2024-01-01'))", "day > '2024-01-01'", "scale(x)",
  "as.numeric(day - min(day, na.rm = TRUE))", "scale(x, scale = FALSE)", "scale(x, center = FALSE)",
  "scale(x, 1, 2)", "x - mean(x, na.rm = TRUE)", "x / sd(x, na.rm = TRUE)",
  "x / max(x, na.rm = TRUE)", "x - median(x, na.rm = TRUE)",
  "as.numeric(factor(g, levels = c('w', 'v', 'u')))"
)
values <- t(sapply(expressions, function(text) as.numeric(eval(parse(text = text)))))
write.csv(data.frame(expression = expressions, values), "r_values.csv", row.names = FALSE)
