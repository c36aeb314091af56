def policy(observation, mask):
    return mask.nonzero()[0][-1]
