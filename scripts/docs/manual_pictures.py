"""Draw the README's animation and the picture on the concepts page.

python scripts/docs/manual_pictures.py
"""

from pathlib import Path

import gymnasium as gym
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

import cics_gym as cg
from cics_gym.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
SEED, CAPTION_HEIGHT, FRAME_MILLISECONDS = 3, 44, 2200


def captioned(frame, caption):
    picture = Image.new("RGB", (frame.shape[1], frame.shape[0] + CAPTION_HEIGHT), "white")
    picture.paste(Image.fromarray(frame))
    font = ImageFont.truetype(findfont("DejaVu Sans:bold"), 21)
    middle = (picture.width / 2, picture.height - CAPTION_HEIGHT / 2)
    ImageDraw.Draw(picture).text(middle, caption, fill="black", font=font, anchor="mm")
    return picture


def optimal_episode(seed):
    """Yield a caption and a frame for the start and for each move."""
    env = gym.make("CICS-v0", instance=cg.example_path("suppliers"), render_mode="rgb_array").unwrapped
    agent, (observation, info), done = cg.make_agent("opt", env), env.reset(seed=seed), False
    yield "Five suppliers, and the prices that each might ask", env.render()
    while not done:
        action, _ = agent.predict(observation, action_masks=info["action_mask"])
        observation, reward, done, _, info = env.step(action)
        number, move = env.decode_action(action)
        name, paid = env.instance.label(number), abs(reward)
        captions = {
            "peek": f"Pay {paid:g} to peek at the price of {name}",
            "open": f"Pay {paid:g} to open {name}: a binding offer",
            "accept": f"Stop searching, and accept {name} at {paid:g}",
        }
        yield captions[move], env.render()


if __name__ == "__main__":
    first, *others = (captioned(frame, caption) for caption, frame in optimal_episode(SEED))
    durations = [FRAME_MILLISECONDS] * len(others) + [2 * FRAME_MILLISECONDS]
    first.save(DOCS / "episode.gif", save_all=True, append_images=others, duration=durations, loop=0, optimize=True)
    main(["explain", "two-suppliers", "--plot", str(DOCS / "two-suppliers.png")])
