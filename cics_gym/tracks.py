"""The tracks, which say what help an agent has had. Results on different tracks are not comparable."""

# They are in order of rising help, each with what it allows.
TRACKS = {
    "model-free": "observations, masks and natural rewards",
    "known-constraint": "also the constraint's offline solver and scaled rewards, but nothing about the alternatives",
    "model-assisted": "anything computed from the alternatives' model, such as indices, advantages or forks",
    "imitation": "a teacher's labels",
}
_NEEDED = {"index": "model-assisted", "advantage": "model-assisted", "scaled": "known-constraint"}


def least_track(track: str, observation: str = "raw", reward: str = "natural") -> str:
    """Give the track of a method that is otherwise on `track`, once it has these observations and rewards."""
    return max(track, _NEEDED.get(observation, track), _NEEDED.get(reward, track), key=list(TRACKS).index)
