# One site in malariasimulation. The argument is a JSON file of settings. For each seed that it reads,
# it prints a list: its seconds, CPU seconds and peak megabytes, and each year's three measures.
suppressMessages(library(malariasimulation))
site <- jsonlite::fromJSON(commandArgs(TRUE)[1])
days <- 365 * site$years

settings <- get_parameters(list(
  human_population = site$people,
  n_heterogeneity_groups = site$biting_groups,
  clinical_incidence_rendering_min_ages = 0,
  clinical_incidence_rendering_max_ages = 5 * 365 - 1,
  prevalence_rendering_min_ages = 2 * 365,
  prevalence_rendering_max_ages = 10 * 365 - 1
))
settings <- set_drugs(settings, list(AL_params, SP_AQ_params))
settings <- set_clinical_treatment(settings, 1, 1, site$treated)
settings <- set_equilibrium(settings, site$eir)
each <- function(value, rounds) rep(value, length(rounds))
if (length(rounds <- site$net_days)) {
  by_round <- function(value) matrix(each(value, rounds))
  settings <- set_bednets(
    settings, timesteps = rounds, coverages = each(site$net_coverage, rounds),
    dn0 = by_round(site$killed), rn = by_round(site$repelled), rnm = by_round(site$repelled_when_old),
    gamman = each(site$decay, rounds), retention = site$retention
  )
}
if (length(rounds <- site$drug_days)) {
  settings <- set_smc(
    settings, drug = 2, timesteps = rounds, coverages = each(site$drug_coverage, rounds),
    min_ages = each(91, rounds), max_ages = each(5 * 365, rounds)
  )
}

seeds <- file("stdin", "r")
while (length(seed <- readLines(seeds, 1))) {
  set.seed(as.integer(seed) + 1)
  cost <- system.time(out <- run_simulation(days, settings))
  yearly <- function(values) colSums(matrix(replace(values, is.na(values), 0), 365))
  peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
  cat(jsonlite::toJSON(c(
    cost[["elapsed"]], cost[["user.self"]] + cost[["sys.self"]], peak * 1024 / 1e6,
    yearly(out$p_detect_lm_730_3649 / out$n_age_730_3649) / 365,
    yearly(out$n_inc_clinical_0_1824) / site$people,
    yearly(out$EIR_gamb) / site$people
  ), digits = 5), "\n")
  flush(stdout())
}
