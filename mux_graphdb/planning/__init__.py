"""Planning observations: how accurate a result will be, what to observe next, and audits."""
