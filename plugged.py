import cics_gym

cics_gym.register_policy("rule", lambda *known: known[2][-1])
