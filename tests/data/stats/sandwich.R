# Writes sandwich_trial.tsv and sandwich_expected.tsv: Rscript sandwich.R
library(clubSandwich)
set.seed(1)
trial <- data.frame(person = rep(0:15, each = 3), visit = rep(0:2, 16))
trial$arm <- 1 * (trial$person < 6)
trial$motion <- round(rexp(48), 3)
trial$plasma <- round(runif(48, 0, 3), 3)
trial$y <- round(rnorm(16)[trial$person + 1] * trial$plasma + rnorm(48) * (1 + trial$arm), 3)
trial <- trial[-c(5, 20, 42), ]
write.table(trial, "sandwich_trial.tsv", sep = "\t", quote = FALSE, row.names = FALSE)

slope <- lm(y ~ factor(person) + motion + plasma, trial)
test <- coef_test(slope, vcov = "CR2", cluster = trial$person, coefs = "plasma")
visits <- lm(y ~ factor(person) + motion + factor(visit), trial)
joint <- Wald_test(visits, constrain_zero("visit", reg_ex = TRUE), vcov = "CR2",
                   cluster = trial$person, test = c("chi-sq", "HTZ"))
expected <- data.frame(estimate = test$beta, se = test$SE, df = test$df_Satt, p = test$p_Satt,
                       wald = 2 * joint$Fstat[1], joint_df = joint$df_denom[2])
write.table(expected, "sandwich_expected.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
