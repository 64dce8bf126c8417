"""Antithetic paths, control variates, importance sampling, strata and reweighting."""
