# MicroMoB on the mosquito benchmark: Rscript mosquito_peer.R INPUTS.json
# For each seed that it reads, it prints wall and CPU seconds, 0, and the final sums.
library(MicroMoB)
x <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
each <- function(value) rep(value, x$patches)
seeds <- file("stdin", "r")
while (length(seed <- readLines(seeds, 1))) {
  set.seed(as.integer(seed))
  m <- make_MicroMoB(tmax = x$DAYS, p = x$patches)
  setup_aqua_BH(m, x$stochastic, molt = x$MOLT, surv = x$LARVAL_SURVIVAL, K = x$capacity, L = each(x$LARVAE))
  setup_mosquito_RM(m, x$stochastic, f = x$FEEDING, q = x$HUMAN, eip = x$EIP, p = x$SURVIVAL, psi = x$psi,
                    nu = x$EGGS, M = each(x$ADULTS[1]), Y = each(x$ADULTS[2]), Z = each(x$ADULTS[3]))
  setup_humans_SIS(m, x$stochastic, theta = x$theta, H = x$size, X = each(x$INFECTED), b = x$B, c = x$C, r = x$RECOVERY)
  cost <- system.time(for (day in seq_len(x$DAYS)) {
    m$global$tnow <- day
    compute_bloodmeal_simple(m)
    step_aqua(m)
    step_mosquitoes(m)
    step_humans(m)
  })
  sums <- c(sum(m$aqua$L), sum(m$mosquito$M), sum(m$mosquito$Z), sum(m$human$X))
  cat(jsonlite::toJSON(c(cost[[3]], cost[[1]] + cost[[2]], 0, sums), digits = NA), "\n")
  flush(stdout())
}
